#!/bin/sh
# Makes nginx take up the config file $1, starting it if it is not running.
if [ -s run/nginx.pid ] && kill -0 "$(cat run/nginx.pid)" 2>/dev/null; then
  exec nginx -e stderr -p run -c "$1" -s reload
fi
exec nginx -e stderr -p run -c "$1"
