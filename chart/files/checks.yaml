# The errors of `manticore-auth validate` that one object shows, in CEL. templates/admission-policies.yaml makes a
# ValidatingAdmissionPolicy of each kind. tests/data/mistakes.yaml holds these and `validate` together.
#
# A check must never refuse what `validate` accepts. Where CEL cannot be exact, it lets the value through to the operator.
# Use only the CEL of Kubernetes 1.30.

# The checks of each field. A path has at most one `[].` and may end in `[]`, which on a map gives its keys.
kinds:
  manticoreusers:
    metadata.name: [objectName, defaultUsername]
    spec.username: [username, reservedUsername]
    spec.passwordSecretRef.name: [secretName]
    spec.passwordSecretRef.key: [secretName]
    spec.rotatePasswordAfter: [generatedPassword, duration]
    spec.rotationOverlap: [generatedPassword, duration]
    spec.token.rotateAfter: [duration]
    spec.connectionSecret.name: [secretName, connectionSecretName]
    spec.connectionSecret.data: [keyCount]
    spec.connectionSecret.data[]: [template]
    spec.permissions: [ruleCount]
    spec.permissions[].targets[]: [target, targetOfActions, clusterCase]
    spec.permissions[].budget[]: [budget]
    spec.permissions[].expiresAt: [window]
  manticoreroles:
    metadata.name: [objectName]
    spec.roles[]: [includedRole]
    spec.permissions[].targets[]: [target, targetOfActions]
    spec.permissions[].budget[]: [budget]
    spec.permissions[].expiresAt: [window]
  manticoreservers:
    metadata.name: [objectName]
    spec.endpoints[]: [endpoint]
    spec.admin.username: [adminUsername]
    spec.admin.passwordSecretRef.name: [secretName]
    spec.admin.passwordSecretRef.key: [secretName]
    spec.tls.caSecretRef.name: [secretName]
    spec.tls.caSecretRef.key: [secretName]
    spec.tls.clientCertSecretRef.name: [secretName]
    spec.interval: [duration]
    spec.connection.host: [host]
    spec.rotationWindow.days[]: [day]
    spec.rotationWindow.hours: [hours]
    spec.tenants[]: [tenant]
    spec.tenants[].namespaceSelector: [namespaceSelector]
    spec.tenants[].targets[]: [target]
    spec.tenants[].minRotationInterval: [duration]
  manticorepolicies:
    metadata.name: [objectName]
    spec.rules[].users[]: [selector]
    spec.rules[].except[]: [selector]
    spec.rules[].targets[]: [target, targetOfActions]
    spec.rules[].expireWithin: [duration]
    spec.grants.expireWithin: [duration]
    spec: [policyDemands]
  manticoregrants:
    metadata.name: [objectName]
    spec: [grantAccess]
    spec.expiresAt: [grantWindow]
    spec.permissions[].effect: [grantEffect]
    spec.permissions[].targets[]: [target, targetOfActions]
    spec.permissions[].budget[]: [budget]
    spec.permissions[].expiresAt: [window]

# `refuse` sees the field's `value`, the `item` of the path's `[].`, and the whole object as `self`. In `message`, `{}` is the
# value. Leave it out where the value may hold a password. With `isLimit`, an object stored over the limit may stay over it.
checks:
  objectName:
    - refuse: size(value) > 243
      message: "`{}` cannot be an object's name"
      help: use 243 characters at most
  username:
    - refuse: value.contains('\x00')
      message: a username cannot be empty or hold a NUL
      help: choose another name
  adminUsername:
    - refuse: value.contains('\x00')
      message: a username cannot be empty or hold a NUL
      help: name an account that has `admin`
  reservedUsername:
    - &reserved
      refuse: value.lowerAscii() == 'system.buddy'
      message: "`system.buddy` is the server's own account, in any letter case"
      help: choose another name
  defaultUsername:
    - <<: *reserved
      refuse: value == 'system.buddy' && !self.?spec.?username.hasValue()
  secretName:
    - refuse: "!value.matches('^[A-Za-z0-9_-][A-Za-z0-9._-]*$')"
      message: this is not the name and key of a secret
      help: name a secret and its key with letters, digits, `-`, `_` and `.`; the password itself does not belong here
  generatedPassword:
    - refuse: has(self.spec.passwordSecretRef)
      message: only a generated password can be rotated
      help: remove `passwordSecretRef` to get a generated password, or rotate that secret where it is kept

  duration:
    - refuse: "!value.matches('[Pp]') && value.matches('(^|[^A-Za-z])M($|[^A-Za-z])')"
      message: "`{}` has `M`, which may mean minutes or months"
      help: &duration write it as 30s, 5m, 12h or 90d
    # Units in words or letters, from the largest down, or ISO 8601.
    - refuse: >-
        !value.matches('[0-9]') || !(value.trim().lowerAscii().matches('^[+-]?' +
          ['y|yrs?|years?', 'mos?|months?', 'w|wks?|weeks?', 'd|days?', 'h|hrs?|hours?', 'm|mins?|minutes?', 's|secs?|seconds?',
           'ms|msecs?|millis?|milliseconds?', '[uµ]s|[uµ]secs?|micros?|microseconds?', 'ns|nsecs?|nanos?|nanoseconds?']
          .map(unit, r'([0-9]+([.,][0-9]+)?\s*(' + unit + r'),?\s*)?').join('') + r'([0-9]+:[0-9]+:[0-9]+([.,][0-9]+)?)?(\s*ago)?$')
        || value.trim().matches('(?i)^[+-]?P([0-9]+[YMWD])*(T([0-9]+([.,][0-9]+)?[HMS])+)?$'))
        || value.matches(r'[0-9][.,][0-9]+\s*[dwDW]')
      message: "`{}` is not a duration"
      help: *duration
    - refuse: value.matches(r'(?i)[1-9][0-9]*\s*(y|mo)|P[^T]*[1-9][0-9]*[YM]')
      message: "`{}` counts months or years, which differ in length"
      help: *duration
    - refuse: >-
        value.matches('(?i)-|ago') || !value.matches('[1-9]') ||
        value.trim().lowerAscii().matches(r'^([0-9]+(\.[0-9]+)?(w|d|h|m|s|ms|us|ns)\s*)+$') &&
        [value.lowerAscii().findAll('[0-9.]+[a-z]+').map(part, double(part.find('[0-9.]+')) *
          {'w': 604800.0, 'd': 86400.0, 'h': 3600.0, 'm': 60.0, 's': 1.0, 'ms': 1e-3, 'us': 1e-6, 'ns': 1e-9}[part.find('[a-z]+')]).sum()]
        .exists(seconds, seconds < 0.0999999 || seconds > 3162240001.0)
      message: "`{}` is not between 100ms and 100 years"
      help: *duration
  window:
    - &window
      refuse: has(item.notBefore) && timestamp(value.upperAscii()) <= timestamp(item.notBefore.upperAscii())
      message: "`expiresAt` is not after `notBefore`, so the entry never applies"
      help: correct one of the two times
  grantWindow:
    - <<: *window
      refuse: has(self.spec.notBefore) && timestamp(value.upperAscii()) <= timestamp(self.spec.notBefore.upperAscii())

  target:
    - refuse: size(bytes(value)) > 255 || size(value.findAll('[*?%]')) > 32
      message: a target may have 255 bytes and 32 wildcards at most
      help: shorten it
    - refuse: value.trim().matches(r'^$|\p{Cc}')
      message: the target is empty or holds a control character
      help: name a table, or write "*" for all
    - &slash
      refuse: >-
        value.contains('/') && !value.trim().lowerAscii().matches('^(table|source|mva|materialized view|chat[_ ]model)/[^/]+$')
      message: "the server cannot match `{}`"
      help: write a bare name or pattern, or `table/`, `source/`, `mva/` or `chat_model/` before one
    # Each begins by passing over escaped characters.
    - refuse: value.matches(r'^([^\\]|\\.)*(%[*?%]|[*?]%)')
      message: "the server does not match `{}` correctly, because `%` stands beside another wildcard"
      help: use `*` alone, or list one target for each length with `?`
    - refuse: value.matches(r'^([^\\]|\\.)*\*\?')
      message: "the server does not match `{}` correctly, because `?` follows `*`"
      help: write `?*` instead of `*?`
    - refuse: value.matches(r'^([^\\]|\\.)*[*%]\\')
      message: "the server does not match `{}` correctly, because a backslash follows `*` or `%`"
      help: remove the backslash
    - refuse: value.matches('[*?%]') && value.trim().matches(r'^([^\\]|\\.)*\\$')
      message: "the server does not match `{}` correctly, because it ends in a backslash"
      help: remove the backslash
    - refuse: size(value.split('*')) > (size(value.find('[^/:.`]*$').trim()) > 17 ? 6:11)
      message: "the server does not match `{}` correctly, because it has too many `*`"
      help: use `*` five times at most
  targetOfActions:
    - refuse: value.trim() != '*' && 'admin' in item.?actions.orValue([])
      message: "`admin` cannot be limited to `{}`"
      help: give `admin` an entry of its own, with the target "*"
    - refuse: value.trim() != '*' && 'backup' in item.?actions.orValue([])
      message: "`backup` cannot be limited to `{}`"
      help: give `backup` an entry of its own, with the target "*"
    - <<: *slash
      refuse: value.contains('/') && 'replication' in item.?actions.orValue([])
  clusterCase:
    - refuse: >-
        'replication' in item.actions && self.spec.permissions.exists(other, 'replication' in other.actions &&
          other.targets.exists(target, target != value && target.lowerAscii() == value.lowerAscii()))
      message: rules on `{}` and another spelling differ only in case
      help: "keep one spelling: the server cannot revoke one without the other"
  ruleCount:
    - refuse: >-
        value.map(entry, size(entry.targets) *
          size(['read', 'write', 'schema', 'replication', 'admin', 'backup'].filter(action, action in entry.actions))).sum() > 10000
      isLimit: true
      message: the user expands to more than 10000 rules and roles
      help: use patterns instead of long lists of tables
  budget:
    - refuse: item.?effect.orValue('Allow') == 'Deny'
      message: a deny cannot have a budget
      help: "remove the budget, or `effect: Deny`"
    - refuse: "!value.matches('^[A-Za-z0-9_]+$')"
      message: "`{}` cannot be the name of a limit"
      help: use letters, digits and `_`, as in queries_per_minute
    - refuse: double(item.budget[value]) < 0.0 || double(item.budget[value]) > 9e15
      message: the limit `{}` is out of range
      help: use a number from 0 to 9e15
  includedRole:
    - refuse: value == self.metadata.name
      message: "roles include each other: {} -> {}"
      help: remove one of these inclusions
  grantAccess:
    - refuse: size(value.?roles.orValue([])) == 0 && size(value.?permissions.orValue([])) == 0
      message: the grant lists no access
      help: add `roles` or `permissions`
  grantEffect:
    - refuse: value == 'Deny'
      message: a grant cannot deny
      help: put the deny in the user, or in a role
  policyDemands:
    - refuse: "!has(value.rules) && !has(value.grants)"
      message: the policy demands nothing
      help: add `rules` or `grants`
  selector:
    - refuse: value.all(field, size(value[field]) == 0)
      message: this selector would select every user
      help: give it `names`, `labels` or `namespaces`
  tenant:
    - refuse: "!has(value.namespaces) && !has(value.namespaceSelector)"
      message: this entry selects no namespace
      help: add `namespaces` or `namespaceSelector`
  namespaceSelector:
    - refuse: value.all(field, size(value[field]) == 0)
      message: this selector would select every namespace
      help: add `matchLabels` or `matchExpressions`
    - refuse: >-
        value.?matchExpressions.orValue([]).exists(condition,
          (condition.operator in ['In', 'NotIn']) == (size(condition.?values.orValue([])) == 0))
      message: the `values` of a condition do not fit its `operator`
      help: give `In` and `NotIn` some values, and `Exists` and `DoesNotExist` none

  connectionSecretName:
    - refuse: value == self.metadata.name + '-manticore' || value == self.spec.?passwordSecretRef.?name.orValue('')
      message: the secret `{}` already holds this user's password
      help: give the connection Secret another name
  keyCount:
    - refuse: size(value) > 16
      isLimit: true
      message: a connection Secret may have 16 keys at most
      help: remove some
  template:
    - refuse: size(value) > 253 || !value.matches('^[A-Za-z0-9._-]+$') || value.matches(r'^\.($|\.|owner$|manticore-auth-)')
      message: "`{}` cannot be the key of a Secret"
      help: use letters, digits, `-`, `_` and `.`, but not `.owner`, and do not begin with `..` or `.manticore-auth-`
    - refuse: >-
        [self.spec.connectionSecret.data[value]].exists(text, size(bytes(text)) > 2048 || size(text.findAll('[[(]')) > 32)
      message: the template of `{}` has more than 2048 bytes or 32 brackets
      help: shorten it
    - refuse: >-
        self.spec.connectionSecret.data[value].findAll(r'\{%-*[\s\v\x{85}\p{Z}]*[A-Za-z]*')
        .exists(block, !(block.find('[A-Za-z]+') in ['if', 'else', 'endif']))
      message: the template of `{}` has a block that is not allowed
      help: the only blocks are `{% if … %}`, `{% else %}` and `{% endif %}`
    # These pass over a template with a block, a comment or a quoted string, where a tag may never be evaluated.
    - refuse: >-
        [self.spec.connectionSecret.data[value]].exists(text, !text.matches(r'\{[%#]|\{\{[^}]*"') && text.matches(r'\{\{[^}]*\}?$'))
      message: the template of `{}` has invalid syntax
      help: write a value as `{{ password }}`, or with a filter as `{{ password | urlencode }}`
    - refuse: >-
        [self.spec.connectionSecret.data[value]].exists(text, !text.matches(r'\{[%#]|\{\{[^}]*"') &&
          text.findAll(r'\{\{ *[A-Za-z]\w* *(\| *\w+ *)*\}\}').exists(tag, !tag.matches(
            r'^\{\{ *(username|password|token|host|sqlPort|httpPort|url|ca|true|false) *(\| *(urlencode|urlhost|json|tojson|base64|b64encode) *)*\}\}$')))
      message: the template of `{}` fails
      help: the values are username, password, token, host, sqlPort, httpPort, url, ca; the filters are urlencode, urlhost, json and base64
    - refuse: >-
        !has(self.spec.token) && [self.spec.connectionSecret.data[value]].exists(text,
          !text.matches(r'\{[%#]|\{\{[^}]*"') && text.matches(r'\{\{ *token *(\||\}\})'))
      message: the template of `{}` uses `token`, which is not known
      help: "give the user `token: {}`, or put it inside `{% if token %}`"

  endpoint:
    - refuse: value.matches('[/@]')
      message: an endpoint is `host:port`, not a URL
      help: &endpoint write it as search-0.search:9306
    - refuse: >-
        value.trim().matches(r'^([^:]*|.*\]):[^:\]]*$') &&
        !value.trim().matches(r':\+?0*([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])$')
      message: the port is not a number from 1 to 65535
      help: *endpoint
    - refuse: >-
        !value.trim().matches(r'^\[?([A-Za-z0-9._-]+|([0-9A-Fa-f]*:){2,8}[0-9A-Fa-f.]*)\]?(:\+?[0-9]+)?$')
      message: the host is not a name or an address
      help: *endpoint
  host:
    - refuse: >-
        !value.matches(r'^([A-Za-z0-9._\x{80}-\x{10FFFF}-]*|([0-9A-Fa-f]*:){2,8}[0-9A-Fa-f.]*)$')
      message: this is not a host's name or address
      help: write the name or address alone, and the ports in `sqlPort` and `httpPort`
  day:
    - refuse: "!value.trim().lowerAscii().matches('^((mon|fri|sun)(day)?|tue(sday)?|wed(nesday)?|thu(rsday)?|sat(urday)?)$')"
      message: "`{}` is not a day of the week"
      help: write each day as `Saturday` or `Sat`
  hours:
    - refuse: >-
        [value.replace('–', '-').split('-')].exists(times,
          size(times) != 2 || times.exists(time, !time.trim().matches(r'^\+?0*[0-9]{1,2}(:\+?0*[0-5]?[0-9])?$')) ||
          [times.map(time, (time + ':0').findAll('[0-9]+')).map(parts, int(parts[0]) * 60 + int(parts[1]))]
          .exists(minutes, minutes[0] == minutes[1] || minutes[0] >= 1440 || minutes[1] > 1440))
      message: "`{}` is not a range of hours"
      help: write it as "02:00-05:00"
