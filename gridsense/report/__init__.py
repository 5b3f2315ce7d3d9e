"""Tables, JSON, diagrams, charts and HTML for finished results."""
