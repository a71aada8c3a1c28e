"""From a config to components, through a method, into a run folder."""
