"""The pictures that `nsfd.plot` offers."""
