#!/bin/sh
# control.sh apply | verify
#
# `nginx -s reload` only sends a signal, and an nginx that cannot take up a config goes on serving the old one.
# So apply puts a new stamp into the config, and verify passes once nginx answers with it.
# For a moment after that the old workers still accept connections, so verify waits for them to stop too.
set -eu

accepting_workers() {
  pgrep -P "$(cat run/nginx.pid)" -xf 'nginx: worker process *' || true
}

case $1 in
apply)
  echo "return 200 $(date +%s%N);" >run/stamp.conf
  if [ -s run/nginx.pid ] && kill -0 "$(cat run/nginx.pid)" 2>/dev/null; then
    accepting_workers >run/old-workers
    exec nginx -e stderr -p run -c nginx.conf -s reload
  fi
  : >run/old-workers
  exec nginx -e stderr -p run -c nginx.conf
  ;;
verify)
  address=$(sed -n 's/^ *listen \(.*\) default_server;$/\1/p' run/nginx.conf)
  stamp=$(curl -fsS --noproxy '*' "http://$address/stamp")
  grep -qxF "return 200 $stamp;" run/stamp.conf && ! accepting_workers | grep -qxFf run/old-workers && exit
  echo 'nginx still serves its old config. See run/error.log.' >&2
  exit 1
  ;;
*)
  echo 'Usage: control.sh apply | verify' >&2
  exit 64
  ;;
esac
