"""One reader per producer, each giving a stack in our layout and signs."""
