"""PMC-ABC on arrays: no files, no terminal, no config. Start reading at `pmc`."""
