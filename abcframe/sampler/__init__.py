"""The ABC methods: no files, no workers, no terminal. Start reading at `pmc`."""
