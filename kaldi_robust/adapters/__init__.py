"""Our extractors under the interfaces of other libraries. Each module needs its library, and nothing else does."""
