"""Tables of cells, however they were saved: delimited text, workbooks, Parquet and data frames."""
