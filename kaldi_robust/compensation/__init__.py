"""The compensation methods: arrays in, arrays out."""
