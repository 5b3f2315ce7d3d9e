"""What is asked, checked once. It imports no heavy library, so that --help is quick."""
