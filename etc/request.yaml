# A whole request, for socat or: sockctl rpc file etc/request.yaml
jsonrpc: 2.0
id: deploy-1
method: admin_config_apply
params:
  comment: quieter logs
  records:
    diags.level: warn
...
