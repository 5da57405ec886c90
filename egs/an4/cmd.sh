# shellcheck shell=bash
# How jobs run. On a cluster, set "slurm.pl --config conf/slurm.conf" here, or give it to run.sh as --cmd.
export train_cmd=${train_cmd:-run.pl}
export decode_cmd=${decode_cmd:-run.pl}
