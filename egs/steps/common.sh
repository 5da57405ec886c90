# shellcheck shell=bash
# What the scripts of this folder share. They run in a Kaldi recipe's folder, beside path.sh, steps/ and utils/.

die() {
  echo "$0: $*" >&2
  exit 1
}

# The script's opening comment is its help, which needs no recipe.
help_message=${help_message:-$(sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" | sed 's/%/%%/g')}

# answer_help WORD...: print the help and stop, if it is among the options. Each of the others has one value.
answer_help() {
  while [[ ${1:-} = -* ]]; do
    if [[ $1 = --help || $1 = -h ]]; then
      echo "${help_message//%%/%}" >&2
      exit 0
    fi
    shift 2 || break
  done
}
answer_help "$@"

if [ -f path.sh ]; then
  # A recipe's path.sh is rarely written for -e or -u.
  set +eu
  # shellcheck source=/dev/null
  . ./path.sh
  set -eu
fi
[ -f utils/parse_options.sh ] || die "there is no utils/ here; run this in a recipe's folder, or link" \
  "${KALDI_ROOT:-\$KALDI_ROOT}/egs/wsj/s5/{steps,utils} from a checkout of Kaldi"
command -v copy-feats >/dev/null || die "Kaldi's copy-feats is not on PATH; install conda-forge's kaldi, or build" \
  "Kaldi and source \$KALDI_ROOT/tools/config/common_path.sh in path.sh"
command -v kaldi-robust >/dev/null || die "kaldi-robust is not on PATH; add the project's bin/ to it in path.sh"
export LC_ALL=C

depends_on=()

usage() {
  echo "${help_message//%%/%}" >&2
  exit 1
}

require() {
  local file
  for file; do
    [ -e "$file" ] || die "$file does not exist"
  done
}

# ledger ACTION WORD...: the scripts leave it to this program to say what is up to date, and to replace results.
ledger() {
  kaldi-robust ledger --print-args=false "$@"
}

# recipe_for DATA FILE WORD...: a digest of this release, the words and the files that they name, the lists of DATA,
# and the audio or archives that its scp file FILE names.
recipe_for() {
  ledger --data="$1" --table="$1/$2" recipe -- "$1" "${@:3}"
}

# once FOLDER COMMAND...: run the command that makes FOLDER, unless it has finished before and nothing that it names,
# or that is in the array `depends_on`, has changed since. The earlier FOLDER waits as FOLDER.earlier until the new one
# is finished. The output goes to FOLDER.log.
once() {
  local folder=$1 word previous='' inputs=(${depends_on[@]+"${depends_on[@]}"}) recipe status
  shift
  for word; do
    # How the jobs are run is no reason to repeat them.
    if ! [[ $word =~ ^--(cmd|nj)$ || $previous =~ ^--(cmd|nj)$ ]]; then
      inputs+=("$word")
      [ "$word" = "$folder" ] || inputs+=("$word/.done")
    fi
    previous=$word
  done
  recipe=$(ledger recipe -- "${inputs[@]}")
  if [ -f "$folder/.done" ] && [ "$(ledger is-finished -- "$folder" "$recipe")" = yes ]; then return; fi
  if [ -e "$folder" ] && [ ! -f "$folder.log" ]; then die "$folder was not made by this script; move it away"; fi
  echo "$0: making $folder"
  ledger begin -- "$folder" "$recipe"
  # As the condition of an `if`, a function would run on after a failed command.
  set +e
  (set -e && "$@") >"$folder.log" 2>&1
  status=$?
  set -e
  if [ $status -ne 0 ]; then
    ledger abandon -- "$folder" "$recipe"
    tail -n 5 "$folder.log" >&2
    [ ! -d "$folder.earlier" ] || echo "$0: the earlier result is in $folder.earlier" >&2
    die "$1 failed; see $folder.log"
  fi
  echo "$recipe" >"$folder/.done"
  ledger finish -- "$folder" "$recipe"
}

# job_count NJ DATA: a job takes whole speakers, so there are no more jobs than speakers.
job_count() {
  local speakers
  [[ $1 =~ ^[1-9][0-9]*$ ]] || die "--nj must be a positive integer, not '$1'"
  speakers=$(wc -l <"$2/spk2utt")
  echo $(($1 < speakers ? $1 : speakers))
}

# refuse_forbidden_pipes DATA: Kaldi's programs do not know KALDI_ROBUST_NO_PIPES, so its lists are checked for them.
refuse_forbidden_pipes() {
  [ "${KALDI_ROBUST_NO_PIPES:-0}" = 0 ] || ledger refuse-commands -- "$1" || exit 1
}

# drop_splits DATA: Kaldi splits again only if feats.scp is newer, and a rerun may change other lists but not that one.
drop_splits() {
  rm -rf "$1"/split[0-9]*
}

# keep_vad SOURCE DEST: voice activity stays valid only if each utterance has as many frames as before.
keep_vad() {
  [ -f "$1/vad.scp" ] || return 0
  utils/filter_scp.pl "$2/utt2num_frames" "$1/vad.scp" >"$2/vad.scp"
  if ! copy-vector --print-args=false "scp:$2/vad.scp" ark,t:- 2>/dev/null | awk '{ print $1, NF - 3 }' |
    cmp -s - <(awk '{ print $1, $2 }' "$2/utt2num_frames"); then
    rm "$2/vad.scp"
    echo "$0: leaving out vad.scp, whose frames do not match the new features" >&2
  fi
}

# plan_of WORK RECIPE: what the jobs' script depends on. It names folders, so one that has been moved needs another.
plan_of() {
  echo "$2 $(cd "$1" 2>/dev/null && pwd)"
}

# run_jobs CMD NJ DATA WORK LOG_PREFIX RECIPE PIPELINE
# Split DATA by speaker under WORK, and run PIPELINE on each part, where {data} is the part's folder and {job} its
# number. Sets `parts` to the folders. Jobs that finished in an earlier run of the same RECIPE are not repeated.
run_jobs() {
  local cmd=$1 nj=$2 data=$3 work=$4 log=$5 recipe=$6 pipeline=$7 file n failed=()
  nj=$(job_count "$nj" "$data")
  refuse_forbidden_pipes "$data"
  if [ "$(cat "$work/plan" 2>/dev/null)" != "$nj $(plan_of "$work" "$recipe")" ]; then
    rm -rf "$work"
    mkdir -p "$work"
    for file in utt2spk spk2utt wav.scp segments feats.scp cmvn.scp spk2warp; do
      [ ! -f "$data/$file" ] || cp "$data/$file" "$work"
    done
    utils/split_data.sh "$work" "$nj" || die "cannot split $data into $nj parts"
    # run.pl sees only the status of a pipeline's last command, so each job runs in a shell with pipefail.
    local script=${pipeline//\{data\}/$work/split$nj/\$1}
    cat >"$work/job.sh" <<END
set -euo pipefail
[ ! -f $work/done.\$1 ] || exit 0
. $work/env.sh
set -x
${script//\{job\}/\$1}
touch $work/done.\$1
END
    echo "$nj $(plan_of "$work" "$recipe")" >"$work/plan"
  fi
  # A scheduler may pass on no variable but PATH.
  printf 'export KALDI_ROBUST_NO_PIPES=%q\n' "${KALDI_ROBUST_NO_PIPES:-}" >"$work/env.sh"
  parts=()
  # The markers decide: a job that a scheduler killed has none, whatever $cmd reports.
  $cmd JOB=1:"$nj" "$log.JOB.log" bash "$work/job.sh" JOB || true
  for n in $(seq "$nj"); do
    parts+=("$work/split$nj/$n")
    [ -f "$work/done.$n" ] || failed+=("$log.$n.log")
  done
  if [ ${#failed[@]} -gt 0 ]; then
    grep -hs '^ERROR' "${failed[0]}" >&2 || true
    die "${#failed[@]} of $nj jobs failed; see ${failed[*]}"
  fi
}

# planned_jobs WORK RECIPE: the number of jobs in an earlier run_jobs, which a later stage builds on.
planned_jobs() {
  local nj=0 plan=''
  [ ! -f "$1/plan" ] || read -r nj plan <"$1/plan"
  [ "$plan" = "$(plan_of "$1" "$2")" ] || die "stage 0 has not run with this input and these options; use --stage 0"
  echo "$nj"
}

# validate_source DATA FILE: DATA must be a valid data directory that has FILE.
validate_source() {
  require "$1/utt2spk" "$1/spk2utt" "$1/$2"
  refuse_forbidden_pipes "$1"
  local report flags=(--no-text --no-feats)
  [ -f "$1/wav.scp" ] || flags+=(--no-wav)
  report=$(utils/validate_data_dir.sh "${flags[@]}" "$1" 2>&1) ||
    die "$1 is not a valid data directory; try utils/fix_data_dir.sh. $report"
}

# claim FOLDER: make it ours, unless it holds someone else's files.
claim() {
  ledger claim -- "$1" || exit 1
}

# new_stage FOLDER: an empty folder in which a result is put together, and which `ledger publish` then takes.
new_stage() {
  rm -rf "$1"
  mkdir -p "$1"
}

# copy_lists SOURCE DEST [FILE...]: the files on utterances, speakers and recordings, and any others that are named.
copy_lists() {
  local file
  for file in utt2spk spk2utt text segments spk2gender spk2warp utt2warp utt2lang utt2uniq utt2dur reco2dur \
    reco2file_and_channel stm glm "${@:3}"; do
    [ ! -f "$1/$file" ] || cat "$1/$file" >"$2/$file"
  done
}

# The words that make a program read a job's audio. Like Kaldi's scripts, they skip a file that cannot be read.
audio_words() {
  [ ! -f "$1/segments" ] || printf '%s ' '--segments={data}/segments'
  echo 'scp,p:{data}/wav.scp'
}

# derive_data_dir CMD NJ STAGE COMPRESS SOURCE NEEDED_FILE DEST PIPELINE
# Make DEST a copy of SOURCE whose features are the archive that PIPELINE writes to standard output.
# Stage 0 runs the jobs, and stage 1 gathers their output and computes CMVN statistics.
# If the variable `frame_shift` is set, it replaces that of SOURCE.
derive_data_dir() {
  local cmd=$1 nj=$2 stage=$3 compress=$4 source=$5 needed=$6 dest=$7 pipeline=$8 recipe part marker archives
  local work=$dest/.jobs new=$dest/.jobs/new
  [ ! "$source" -ef "$dest" ] || die "the output must be another folder than $source"
  recipe=$(recipe_for "$source" "$needed" "$compress" "$pipeline")
  if [ -f "$dest/feats.scp" ] && [ "$(ledger is-current -- "$dest" features "$recipe")" = yes ]; then
    echo "$0: $dest is up to date"
    return
  fi
  validate_source "$source" "$needed"
  claim "$dest"
  archives=$(cd "$dest" && pwd)/data/.new
  [[ $source$archives != *[[:space:]]* ]] || die "Kaldi's scripts cannot take paths with spaces: $source, $archives"
  pipeline+=" | copy-feats --compress=$compress --write-num-frames=ark,t:{data}/frames ark:-"
  pipeline+=" ark,scp:$archives/feats.{job}.ark,{data}/out.scp"
  if [ "$stage" -gt 0 ]; then
    nj=$(planned_jobs "$work" "$recipe")
    cmd=true
  fi
  mkdir -p "$archives"
  for marker in "$work"/done.*; do # a job whose archive has been published no longer counts as done
    [ -f "$archives/feats.${marker##*.}.ark" ] || rm -f "$marker"
  done
  run_jobs "$cmd" "$nj" "$source" "$work" "$dest/log/feats" "$recipe" "$pipeline"

  new_stage "$new"
  copy_lists "$source" "$new" wav.scp frame_shift
  for part in "${parts[@]}"; do cat "$part/frames"; done | awk '$2 > 0' >"$new/utt2num_frames"
  local made wanted
  made=$(wc -l <"$new/utt2num_frames") wanted=$(wc -l <"$source/utt2spk")
  if ((made < wanted - wanted / 20)); then
    rm "$work/plan" # the remedy may be a missing program or mount, which no recipe would notice
    die "only $((made)) of $((wanted)) utterances have features; see the warnings in $dest/log/feats.*.log"
  fi
  for part in "${parts[@]}"; do cat "$part/out.scp"; done | utils/filter_scp.pl "$new/utt2num_frames" >"$new/feats.scp"
  keep_vad "$source" "$new"
  [ -z "${frame_shift:-}" ] || echo "$frame_shift" >"$new/frame_shift"
  if ((made < wanted)); then
    echo "$0: leaving out $((wanted - made)) utterances; see the warnings in $dest/log/feats.*.log" >&2
    utils/fix_data_dir.sh "$new"
  fi
  steps/compute_cmvn_stats.sh "$new" "$dest/log" "$archives" >"$dest/log/cmvn.log" ||
    die "no CMVN statistics; see $dest/log/cmvn*.log"
  drop_splits "$dest"
  ledger publish -- "$dest" features "$recipe" "$new"
  rm -rf "$archives" "$work"
  echo "$0: made features of $((made)) utterances in $dest"
}
