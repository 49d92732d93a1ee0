"""The toolkit of the models' PyMC graphs. It shares no likelihood code with ``hlik``."""
