# What `validate` and the chart's admission policies say of one object. Each value takes the place of VALUE in each of `objects`.
#
#   accepted: both accept it.
#   refused:  both refuse it, with these words. So does the operator.
#   later:    only `validate` and the operator refuse it, since CEL cannot tell.
- objects:
    - {kind: User, spec: {rotatePasswordAfter: VALUE}}
    - {kind: User, spec: {rotationOverlap: VALUE}}
    - {kind: User, spec: {token: {rotateAfter: VALUE}}}
    - {kind: Server, spec: {interval: VALUE}}
    - {kind: Server, spec: {tenants: [{namespaces: [shop], usernames: [a], minRotationInterval: VALUE}]}}
    - {kind: Policy, spec: {rules: [{name: a, expireWithin: VALUE}]}}
    - {kind: Policy, spec: {grants: {expireWithin: VALUE}}}
  accepted: [90d, 30D, 1H30m, 5MIN, +PT5M, 1h30m, " 5 minutes ", "1 day, 2 hours", 1.5h, "1,5h", 100ms, 0.1s, 36600d, 2w, +5s, P30D, pt1h30m, "01:30:00", 0y5d, 100000µs]
  refused:
    is not a duration: [soon, "5", "", 5x, 30m1h, 1.5d, 1.5D]
    may mean minutes or months: [3M, 1H 30M]
    counts months or years: [3mo, 1Y, 1 year, P1M]
    is not between 100ms and 100 years: [0s, 99ms, -5m, 5m ago, 36601d, 36601D]
  later: [PT0.01S]
- objects:
    - {kind: User, spec: {permissions: [{actions: [write], targets: [a]}, {actions: [read], targets: [b, VALUE]}]}}
    - {kind: Role, spec: {permissions: [{actions: [read, schema], targets: [VALUE]}]}}
    - {kind: Server, spec: {tenants: [{namespaces: [shop], usernames: [a], targets: [VALUE]}]}}
    - {kind: Policy, spec: {rules: [{name: a, targets: [VALUE]}]}}
    - {kind: Grant, spec: {users: [app], permissions: [{actions: [read], targets: [VALUE]}]}}
  accepted: ["*", " logs_* ", "?*", "a%", Table/a, chat model/a, "c1:a", "`manticore`.`a`", žofie, 'a\*?', 'a\%%', 'a\', "table/a*b*c*d*e*f*ghij"]
  refused:
    the target is empty or holds a control character: [" ", "a\tb"]
    the server cannot match: [tables/a, table/a/b]
    stands beside another wildcard: ["a%%", "a*%"]
    "`?` follows `*`": ["a*?"]
    a backslash follows: ['a*\b']
    it ends in a backslash: ['a*b\']
    it has too many `*`: ["a*b*c*d*e*f*ghijkl", "*a*b*c*d*e******"]
    32 wildcards at most: ["?????????????????????????????????"]
- objects:
    - {kind: User, spec: {permissions: [VALUE]}}
    - {kind: Role, spec: {permissions: [VALUE]}}
  accepted:
    - {actions: [admin, read], targets: [" * "]}
    - {actions: [read], targets: [a], notBefore: "2030-01-01T02:00:00+02:00", expiresAt: "2030-01-01T01:00:00Z"}
    - {actions: [read], targets: [a], expiresAt: "2001-01-01T00:00:00Z"}
    - {actions: [read], targets: [a], budget: {queries_per_day: 0, queries_per_minute: 1.5, other: 9000000000000000}}
    - {actions: [read], targets: [a], effect: Deny, budget: {}}
    - {actions: [read], targets: [c, C]}
  refused:
    "`admin` cannot be limited to `products`": [{actions: [admin], targets: [products]}]
    "`backup` cannot be limited to `a*`": [{actions: [read, backup], targets: ["*", "a*"]}]
    the server cannot match `table/a`: [{actions: [replication], targets: [table/a]}]
    is not after `notBefore`:
      - {actions: [read], targets: [a], notBefore: "2031-01-01T00:00:00Z", expiresAt: "2030-01-01T00:00:00Z"}
      - {actions: [read], targets: [a], notBefore: "2030-01-01T00:00:00Z", expiresAt: "2030-01-01T02:00:00+02:00"}
    a deny cannot have a budget: [{actions: [read], targets: [a], effect: Deny, budget: {queries_per_day: 1}}]
    cannot be the name of a limit: [{actions: [read], targets: [a], budget: {per day: 1}}]
    is out of range:
      - {actions: [read], targets: [a], budget: {queries_per_day: -1}}
      - {actions: [read], targets: [a], budget: {queries_per_day: 9100000000000000}}
- objects:
    - {kind: User, spec: {passwordSecretRef: {name: VALUE}}}
    - {kind: User, spec: {passwordSecretRef: {name: a, key: VALUE}}}
    - {kind: User, spec: {connectionSecret: {name: VALUE}}}
    - {kind: Server, spec: {admin: {username: a, passwordSecretRef: {name: VALUE}}}}
    - {kind: Server, spec: {admin: {username: a, passwordSecretRef: {name: a, key: VALUE}}}}
    - {kind: Server, spec: {tls: {caSecretRef: {name: VALUE}}}}
    - {kind: Server, spec: {tls: {caSecretRef: {name: a, key: VALUE}}}}
    - {kind: Server, spec: {tls: {clientCertSecretRef: {name: VALUE}}}}
  accepted: [a.B_c-1]
  refused:
    this is not the name and key of a secret: [.a, "hunter2!"]
- objects: [{kind: User, spec: VALUE}]
  accepted:
    - {}
    - {username: "Any Text; at all"}
    - {passwordSecretRef: {name: a}, token: {rotateAfter: 1d}}
    - {token: {}, connectionSecret: {name: a, data: {A: "{{ token }}"}}}
    - {connectionSecret: {name: a, data: {.env: "PASS={{ password }}"}}}
    # `validate` warns of it. It is no error, since a folder has no labels.
    - {connectionSecret: {name: a, labels: {team: Search Team}}}
    - {permissions: [{actions: [replication], targets: [c]}, {actions: [read], targets: [C]}]}
  refused:
    only a generated password can be rotated:
      - {passwordSecretRef: {name: a}, rotationOverlap: 1h}
      - {passwordSecretRef: {name: a}, rotatePasswordAfter: 1h}
    is the server's own account: [{username: System.Buddy}]
    hold a NUL: [{username: "a\0"}]
    already holds this user's password:
      - {connectionSecret: {name: case-manticore}}
      - {passwordSecretRef: {name: a}, connectionSecret: {name: a}}
    differ only in case: [{permissions: [{actions: [replication], targets: [c]}, {actions: [replication], targets: [C]}]}]
    cannot be the key of a Secret:
      - {connectionSecret: {name: a, data: {.owner: a}}}
      - {connectionSecret: {name: a, data: {..data: a}}}
    16 keys at most:
      - connectionSecret:
          name: a
          data: {a: a, b: a, c: a, d: a, e: a, f: a, g: a, h: a, i: a, j: a, k: a, l: a, m: a, o: a, p: a, q: a, r: a}
- objects: [{kind: User, spec: {connectionSecret: {name: a, data: {A: VALUE}}}}]
  accepted:
    - "mysql://{{ username | urlencode }}:{{password|json|base64}}@{{ host }}"
    - '{"a": {"b": {{ password | json }}}}'
    - "{% if token %}{{ token }}{%- else %}none{% endif %}"
    - '{"options": {}}'
    - "{{{ host | urlhost | json }}: {}}"
    - '{# a comment #}'
    - '{{ "{{ other" }}'
  refused:
    has a block that is not allowed: ["{% for a in host %}{% endfor %}"]
    has invalid syntax: ["{{ password", "{{ password }"]
    the template of `A` fails: ["{{ pasword }}", "{{ password | urlencod }}"]
    uses `token`, which is not known: ["Bearer {{ token }}"]
    32 brackets: ["((((((((((((((((((((((((((((((((("]
  later: ["{% if host %}"]
- objects: [{kind: Server, spec: {endpoints: [a, VALUE]}}]
  accepted: [search-0.search_1, " a:1 ", "10.0.0.1:65535", "::1", "[::1]", "[::ffff:10.0.0.1]:9306", "fe80::abcd"]
  refused:
    not a URL: ["http://search:9308", "root:hunter2@search"]
    the port is not a number: ["a:0", "a:65536", "a:", "[::1]:sql"]
    the host is not a name or an address: ["", ":1", "a b", "a,b"]
  later: ["1::2::3"]
- objects: [{kind: Server, spec: {rotationWindow: {hours: VALUE}}}]
  accepted: ["02:00-05:00", 2-5, "22:30 – 2", "0-24:00"]
  refused:
    is not a range of hours: ["2", "2-02:00", 25-3, "2:60-3", 24-3, "1-24:01", a-b]
- objects: [{kind: Server, spec: VALUE}]
  accepted:
    - {connection: {host: "::1"}}
    - {connection: {host: hledání.example}}
    - {rotationWindow: {days: [Sat, " sunday", WED], timeZone: Europe/Berlin}}
  refused:
    this is not a host's name or address: [{connection: {host: "a:9306"}}, {connection: {host: "mysql://root:hunter2@a"}}]
    is not a day of the week: [{rotationWindow: {days: [Sat, Tues]}}]
    hold a NUL: [{admin: {username: "a\0"}}]
  later: [{rotationWindow: {timeZone: Berlin}}]
- objects: [{kind: Server, spec: {tenants: [{namespaces: [shop], usernames: [a]}, VALUE]}}]
  accepted:
    - {namespaceSelector: {matchLabels: {a: b}}, usernames: [b], maxUsers: 0, maxRules: 1000000}
  refused:
    this entry selects no namespace: [{usernames: [b]}]
    # These are the schema's, so the two say no more than the field's name alike.
    maxUsers: [{namespaces: [a], usernames: [b], maxUsers: -1}]
    maxRules: [{namespaces: [a], usernames: [b], maxRules: 1000001}]
- objects: [{kind: Server, spec: {tenants: [{namespaces: [shop], usernames: [a], namespaceSelector: VALUE}]}}]
  accepted:
    - {matchLabels: {a: ""}, matchExpressions: []}
    - {matchExpressions: [{key: a, operator: NotIn, values: [b]}, {key: b, operator: Exists, values: []}]}
  refused:
    would select every namespace: [{}, {matchLabels: {}, matchExpressions: []}]
    do not fit its `operator`:
      - {matchExpressions: [{key: a, operator: Exists}, {key: b, operator: In}]}
      - {matchExpressions: [{key: a, operator: NotIn, values: []}]}
      - {matchExpressions: [{key: a, operator: DoesNotExist, values: [b]}]}
- objects:
    - {kind: Policy, spec: {rules: [{name: a, users: [VALUE]}]}}
    - {kind: Policy, spec: {rules: [{name: a, except: [VALUE]}]}}
  accepted: [{names: [a]}, {names: [], labels: {a: b}}]
  refused:
    would select every user: [{}, {names: [], labels: {}}]
- objects: [{kind: Policy, spec: {rules: [{name: a, actions: VALUE, targets: [table/a]}]}}]
  accepted: [[], [read]]
  refused:
    the server cannot match: [[replication]]
- objects: [{kind: Policy, spec: {rules: [{name: a, actions: [admin], targets: VALUE}]}}]
  accepted: [[], ["*"]]
  refused:
    "`admin` cannot be limited": [[a]]
- objects: [{kind: Policy, spec: VALUE}]
  accepted: [{grants: {requireReason: true}}]
  refused:
    the policy demands nothing: [{}]
- objects: [{kind: Grant, spec: {users: [app], permissions: [VALUE]}}]
  accepted: [{actions: [read], targets: [a], effect: Allow, budget: {queries_per_day: 1}}]
  refused:
    a grant cannot deny: [{actions: [read], targets: [a], effect: Deny}]
    "`admin` cannot be limited": [{actions: [admin], targets: [a]}]
    is out of range: [{actions: [read], targets: [a], budget: {queries_per_day: -1}}]
    is not after `notBefore`: [{actions: [read], targets: [a], notBefore: "2031-01-01T00:00:00Z", expiresAt: "2030-01-01T00:00:00Z"}]
- objects:
    - {kind: Grant, spec: {users: [app], permissions: [{actions: [read], targets: [a]}], notBefore: "2030-01-01T00:00:00Z", expiresAt: VALUE}}
  accepted: ["2030-01-01T00:00:01Z"]
  refused:
    is not after `notBefore`: ["2030-01-01T02:00:00+02:00"]
- objects: [{kind: Grant, spec: VALUE}]
  refused:
    the grant lists no access: [{users: [app]}, {users: [app], roles: [], permissions: []}]
  later: [{users: [app], roles: [missing]}, {users: [missing], permissions: [{actions: [read], targets: [a]}]}]
- objects: [{kind: Role, spec: {roles: [VALUE]}}]
  refused:
    "roles include each other: case -> case": [case]
  later: [missing]
- objects: [VALUE]
  accepted: [{kind: User, metadata: {name: system.buddy}, spec: {username: a}}, {kind: User}]
  refused:
    is the server's own account: [{kind: User, metadata: {name: system.buddy}}]
