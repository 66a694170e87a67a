"""What later releases must know in order to open the modules and pickles of earlier ones."""
