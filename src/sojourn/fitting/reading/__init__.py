"""From cells of text, arrays and data frames to measurements. `files/` supplies the cells of files."""
