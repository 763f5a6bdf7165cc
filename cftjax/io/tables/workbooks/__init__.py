"""Workbooks. Each format has a reader of its own, which says how every number is shown.

python-calamine reads all three formats, but gives no number formats and no superscripts. A size
that is shown as "60 cm" would then pass for 60 mm, and 36.5 with a footnote mark for 36.51.
"""
