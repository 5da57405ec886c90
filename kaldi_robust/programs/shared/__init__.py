"""What several programs share of one method or one kind of work. What all of them share is in `cli`."""
