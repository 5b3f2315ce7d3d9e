"""What is studied, the meters that may be chosen, and the error that any choice of them would leave."""
