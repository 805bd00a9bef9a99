"""Studies: the many runs behind one table or figure, from one ``experiment=``."""
