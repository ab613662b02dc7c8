# reload.sh
# Usage: sh reload.sh PID_FILE COMMAND...
# Runs the command that reloads nginx, and waits until only new workers accept connections.
# nginx starts new workers only if it takes up the config. If it does not, the program's timeout_ms ends the wait.
pid_file=$1
shift
workers() { pgrep -P "$(cat "$pid_file")" "$@"; } 2>/dev/null
old=$(workers)
"$@" || exit
# sockctl shows this only if the wait fails.
echo 'nginx has not taken up the new config. See its error log.' >&2
until accepting=$(workers -xf 'nginx: worker process *') && ! echo "$accepting" | grep -qxF "$old"; do sleep 0.05; done
