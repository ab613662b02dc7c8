files:
  tls_site: { from: tls.conf }
  certificate: { from: site.crt }
  key: { from: site.key }
