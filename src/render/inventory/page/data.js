// The report's data as objects, and helpers that put text on the page. Nothing here or elsewhere parses a name as markup.

const data = JSON.parse(document.getElementById('data').textContent);

const rules = data.rules.map(([action, target, effect, budget, status, privilege, notBefore, expiresAt, source, grant]) =>
  ({ action, target, effect, budget, status, privilege, notBefore, expiresAt, source, grant }));

const roles = data.roles.map(([name, namespace, includes, ruleTexts], number) =>
  ({ number, name: namespace ? `${namespace}/${name}` : name, includes, ruleTexts, userCount: 0 }));

// A user's `rows` are its rules, each with the chain of roles that brought it and the denies that limit it.
const users = data.users.map(([server, name, state, expiresAt, expirySource, roleNumbers, numbers]) => {
  const rows = [];
  for (let index = 0; index < numbers.length; index += 3) {
    rows.push({ rule: rules[numbers[index]], chain: data.chains[numbers[index + 1]], except: data.exceptions[numbers[index + 2]] });
  }
  for (const number of roleNumbers) roles[number].userCount += 1;
  return { server, name, state, expiresAt, expirySource, roleNumbers, rows, privilege: rows[0]?.rule.privilege };
});

const servers = [...new Set(users.map(user => user.server))].sort();
const now = Date.parse(data.at);

const byId = id => document.getElementById(id);

// Children are elements or texts, and may be in arrays. Empty ones are left out.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat(Infinity)) {
    if (child) element.append(child);
  }
  return element;
}
const tag = (name, attributes, ...children) => fill(document.createElement(name), attributes, children);
const code = text => tag('code', {}, text);
const badge = text => tag('span', { class: 'badge' }, text);
const count = (number, noun) => `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`;
const separated = (items, separator) => items.map((item, index) => (index ? [separator, item] : item));
const timeText = time => `${time.slice(0, 19).replace('T', ' ').replace(/:00$/, '')} UTC`;
const userLabel = user => (servers.length > 1 ? `${user.name} on ${user.server}` : user.name);

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

const isInForce = rule => rule.status === 'active' || rule.status === 'unchecked';
const isToCome = rule => isInForce(rule) || rule.status === 'scheduled';

// Whether `target` matches every name that `column` does. A wildcard in `column` can be matched only by a `*`.
function covers(target, column) {
  if (target === column) return true;
  const firstWildcard = target.search(/[*?%]/);
  if (firstWildcard < 0) return false;
  const prefix = target.slice(0, firstWildcard);
  if (!prefix.includes('\\') && !column.startsWith(prefix)) return false;
  // A regular expression could take exponential time. `reached[n]` says that the tokens so far match n characters.
  const characters = [...column];
  let reached = [true, ...characters.map(() => false)];
  for (const token of target.match(/\\?./gsu)) {
    const takes = character => (token === '?' || token === '%' ? !'*%'.includes(character) : character === [...token].pop());
    const next = [];
    for (let length = 0; length < reached.length; length += 1) {
      if (token === '*') next.push(reached[length] || (length > 0 && next[length - 1]));
      else next.push((token === '%' && reached[length]) || (length > 0 && reached[length - 1] && takes(characters[length - 1])));
    }
    reached = next;
  }
  return reached[characters.length];
}

function describeRule(rule, except = []) {
  return [
    `${rule.effect} ${rule.action} on `, code(rule.target),
    except.length > 0 && [' except ', separated(except.map(code), ', ')],
    rule.budget && [' with budget ', code(rule.budget)],
    rule.notBefore && ` from ${timeText(rule.notBefore)}`,
    rule.expiresAt && ` until ${timeText(rule.expiresAt)}`,
    rule.grant && [' by ', code(rule.grant)],
    rule.status !== 'active' && [' ', badge(rule.status)],
  ];
}

const describeChain = chain => ['through role ', separated(chain.map(code), ' → ')];
