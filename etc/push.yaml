# For the default config: sockctl config apply etc/push.yaml
records:
  diags:
    level: warn
    debug:
      tags: cache|dns
