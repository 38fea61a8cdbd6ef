"""One reader for tables of prices, whatever their vendor. Start at `reader.read_table`.

A table is read in three steps. First `containers.open_table`, or `frames.frame_table` for a frame
in memory, presents it as rows of cells (`table`, `delimited`, `json_tables`, `typed_tables`).

Then `inference.find_layout` works out a `FileLayout` from the first rows: the header (`header`),
which columns belong to which symbol (`header_levels`, `panels`), and only then each column's role
(`columns`, `time_columns`, `bars`), the format of times (`time_formats`) and of numbers
(`numbers`), and whether rows are ticks or bars (`spacing`). Where two readings are possible it
raises an error that names the option to pass (`suggestions`).

Last, `rows.RowParser` parses and checks every row, and `spool` holds the prices by symbol and day.
`action_columns` reads any splits, dividends and contracts that the rows report.
`inputs` wraps all this for a named file or frame, and chooses the symbols to load from it.
"""
