"""The methods, a folder each: arrays in, arrays out."""
