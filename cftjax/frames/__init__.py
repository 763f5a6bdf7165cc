"""Plane frames of filled tubes and H beams, with the joints of Ikeda and Kawano.

Read the files in this order. Each uses only those before it.

================  =========================================================================
``beam_columns``  the force-based fibre element
``assembly``      the numbering of the freedoms, and the solve of the stiffness equations
``structure``     the equations of one step, and Newton's method on them
``elements``      columns, beams and joints as beam-columns and springs
``storeys``       a frame of storeys and bays
``sizing``        the design of that frame's members
``responses``     drifts, shears, damage and energy
``loading``       gravity, the periods, a pushover and an earthquake, step by step
``cruciform``     one joint, cycled as in a test
================  =========================================================================
"""
