"""Whole corpora: reading them, running a function over them, and writing the results so that nothing is lost.

| `finding`, `naming`, `reading` | A folder, a file or a data directory as a `Corpus` |
| `recipes`, `ledger`, `output`, `backups` | What is up to date, and what may be replaced |
| `pieces`, `running`, `workers` | A run that resumes |
| `lists`, `data_dirs`, `features`, `mirror`, `steps` | The kinds of output |
| `migration` | Folders from before there was a ledger |
"""
