"""BLAKE2, without the milliseconds that `hashlib` spends on loading OpenSSL."""

try:
    from _blake2 import blake2b
except ImportError:
    from hashlib import blake2b

__all__ = ["blake2b"]
