"""Stage 3: the error that any choice of meters would leave."""
