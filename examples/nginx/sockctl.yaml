rpc:
  unix:
    sock_path_name: run/jsonrpc20.sock
state_dir: state
record_prefix: site
records_file: records.yaml

record_definitions:
  site.port: { type: int, default: 8080, min: 1024, max: 65535, access: read_only }
  # nginx expands $ even inside quotes, and knows few escapes, so the pattern keeps those out.
  site.greeting: { type: string, default: Hello, pattern: '[^$\x00-\x1f]*', description: What / answers }
  site.keepalive: { type: string, default: 65s, pattern: '\w+', description: A time in nginx's notation }
  site.upstreams:
    type: list
    description: The servers behind /origin, each with the name that `host down` knows it by
    default:
      - { name: origin-a, address: 127.0.0.2 }
      - { name: origin-b, address: 127.0.0.3 }
    items:
      type: object
      required: [name, address]
      additionalProperties: false
      properties:
        name: { type: string }
        # The template prints this unquoted, which a pattern from ^ to $ allows.
        address: { type: string, pattern: '^[\w.-]+$' }

programs:
  nginx:
    dir: run
    check: [nginx, -t, -q, -e, stderr, -p, run, -c, "{dir}/nginx.conf"]
    # This reloads nginx, or starts it if it is not running.
    apply:
      [sh, reload.sh, run/nginx.pid, sh, -c, 'nginx="nginx -e stderr -p run -c nginx.conf"; $nginx -s reload || $nginx']
    # This asks for /, since /health fails during a drain.
    verify:
      - sh
      - -c
      - curl -fsS --noproxy '*' "http://$(sed -n 's/^ *listen \(.*\) default_server;$/\1/p' run/nginx.conf)/"
    timeout_ms: 5000

managed_files:
  site: { program: nginx, path: run/nginx.conf, template: nginx.conf.liquid, language: nginx }
  # These have no template, so they are pushed whole: see tls.yaml.
  tls_site: { program: nginx, path: run/sites-enabled/tls.conf }
  certificate: { program: nginx, path: run/tls/site.crt }
  key: { program: nginx, path: run/tls/site.key, secret: true, mode: "0600" }
