"""What if: sweeps over study keys, plans tried under other variants, and sampled failures."""
