"""Label-switched paths: admission, head ends, restoration and what users ask of them."""
