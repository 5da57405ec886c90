"""The methods combined. Start at `feats`."""
