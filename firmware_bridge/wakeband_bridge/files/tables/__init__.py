"""Recordings saved as text, with a row for each sample.

`reader.read` takes a `preview` of the first rows, works out the `layout` of the columns, and parses
the rows. To add a device's table, write a function that returns its layout, as `muse` and `openbci`
do, and list it in `reader`.
"""
