# What `sockctl serve` runs on without --config. Copy it to start a config of your own.
# docs/reference/daemon.md lists every key. Relative paths start at this file's folder.

# rpc:
#   unix:
#     sock_path_name: /run/sockctl/jsonrpc20.sock
# state_dir: /var/lib/sockctl

record_definitions:
  proxy.config.diags.level:
    type: string
    default: info
    enum: [debug, info, warn, error]
    description: The least severe lines that the daemon logs
  proxy.config.diags.debug.enabled:
    type: int
    default: 0
    min: 0
    max: 3
    description: Above 0, the daemon logs at debug level, with a line for each call
  proxy.config.diags.debug.tags:
    type: string
    default: .*
    description: A pattern; a plugin's debug line that has a tag is logged only if the tag matches
