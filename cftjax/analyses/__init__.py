"""The subjects: each declares its inputs and outputs, and calls the mechanics."""
