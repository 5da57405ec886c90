"""Features from the estimator. Start at `feats` or `stream`; `clean` holds the stages of a clean model."""
