"""One-line diagrams: positions, then a schematic in points, which matplotlib or the report paints."""
