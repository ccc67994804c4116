// Users against targets. Only one page of each is ever on screen, so ten thousand users cost no more than twenty.

const USERS_PER_PAGE = 20;
const TARGETS_PER_PAGE = 16;
const LETTERS = { read: 'R', write: 'W', schema: 'S', replication: 'C', admin: 'A' };
const FILTERS = ['user', 'target', 'action', 'role', 'server', 'kind'];

// `row` and `column` are the selected cell on the page. Column 0 has the users' names.
const view = { filter: {}, users: [], userPage: 0, pageUsers: [], targets: [], targetPage: 0, pageTargets: [], row: 0, column: 0 };

const byName = new Intl.Collator('en', { numeric: true });
const isPattern = target => /[*?%]/.test(target);
const isOnTables = rule => !['admin', 'backup', 'replication'].includes(rule.action);
const tableTargets = new Map([...groupBy(users, user => user.server)].map(([server, listed]) =>
  [server, [...new Set(listed.flatMap(user => user.rows.filter(row => isOnTables(row.rule)).map(row => row.rule.target)))]]));
// Nothing but an equal target applies to a column for actions that are not on tables, since most columns are tables.
const appliesTo = (rule, column) => (isOnTables(rule) ? covers(rule.target, column) : rule.target === column);

function passesRuleFilters(rule) {
  const { action, kind } = view.filter;
  return (!action || rule.action === action)
    && (kind !== 'privileged' || rule.privilege)
    && (kind !== 'denies' || rule.effect === 'deny')
    && (kind !== 'expiring' || (rule.expiresAt && isToCome(rule)));
}

function applyFilters() {
  view.filter = Object.fromEntries(FILTERS.map(name => [name, byId(`${name}-filter`).value.trim()]));
  const { user: name, target, action, role, server, kind } = view.filter;
  const isNamed = text => text.toLowerCase().includes(target.toLowerCase());
  const wanted = new Set(rules.filter(rule =>
    passesRuleFilters(rule) && (!target || isNamed(rule.target) || (rule.effect === 'allow' && appliesTo(rule, target)))));
  const needsRule = target || action || (kind && kind !== 'inactive');
  Object.assign(view, { wanted, isNamed });
  view.users = users.filter(user =>
    user.name.toLowerCase().includes(name.toLowerCase())
    && (!server || user.server === server)
    && (!role || user.roleNumbers.includes(Number(role)))
    && (kind !== 'inactive' || user.state !== 'Present')
    && (!needsRule || user.rows.some(row => wanted.has(row.rule))));
  Object.assign(view, { userPage: 0, targetPage: 0, row: 0, column: 0 });
  showMatrix();
}

const wantedRules = user => user.rows.map(row => row.rule).filter(rule => view.wanted.has(rule));
const ownTargets = user => wantedRules(user).map(rule => rule.target).filter(view.isNamed);

// The tables and patterns that anybody's rules name on these users' servers, and that one of their own patterns reaches.
function reachedTargets(listed) {
  return [...groupBy(listed, user => user.server)].flatMap(([server, ofServer]) => {
    const wanted = ofServer.flatMap(wantedRules).filter(isOnTables);
    const patterns = [...new Set(wanted.map(rule => rule.target))].filter(isPattern);
    return tableTargets.get(server).filter(target => view.isNamed(target) && patterns.some(pattern => covers(pattern, target)));
  });
}

// The searched name comes first, whether or not a rule has it. Then `*`, then what the most users on the page have.
function columnsFor(listed) {
  const uses = groupBy(listed.flatMap(ownTargets), target => target);
  const weight = target => (target === '*' ? Number.MAX_SAFE_INTEGER : uses.get(target)?.length ?? 0);
  const sorted = [...new Set([...uses.keys(), ...reachedTargets(listed)])]
    .sort((first, second) => weight(second) - weight(first) || byName.compare(first, second));
  return view.filter.target ? [...new Set([view.filter.target, ...sorted])] : sorted;
}

const rowsBehind = (user, column) =>
  user.rows.filter(row => (!view.filter.action || row.rule.action === view.filter.action) && appliesTo(row.rule, column));

// What one action's rules that apply to a column come to.
function verdict(action, rows, column) {
  const inForce = effect => rows.filter(row => row.rule.effect === effect && isInForce(row.rule));
  const denies = inForce('deny');
  const allows = inForce('allow');
  const deciding = denies.length > 0 ? denies : allows;
  const hasExceptions = denies.length === 0 && allows.length > 0 && isPattern(column)
    && allows.every(row => row.rule.status === 'unchecked' || row.except.some(denied => mayShareNames(denied, column)));
  const style = deciding[0]?.rule.effect ?? 'idle';
  const isWider = deciding.length > 0 && deciding.every(row => row.rule.target !== column);
  const meaning = { allow: hasExceptions ? 'allowed with exceptions' : 'allowed', deny: 'denied', idle: 'not in force' }[style];
  return { action, style, isWider, hasExceptions, text: `${action} ${meaning}` };
}

const verdicts = (user, column) =>
  [...groupBy(rowsBehind(user, column), row => row.rule.action)].map(([action, rows]) => verdict(action, rows, column));

const mark = ({ action, style, isWider, hasExceptions, text }) =>
  tag('b', { class: isWider ? `${style} wider` : style, role: 'img', 'aria-label': text }, LETTERS[action] ?? action, hasExceptions && '*');

// In words: what a user may do on the searched name, and on each of its own targets that has that name in it.
function describeAccess(user) {
  const line = column => {
    const words = verdicts(user, column).map(({ style, text }) => (style === 'allow' ? text : tag('strong', {}, text)));
    return tag('div', {}, code(column), ': ', words.length > 0 ? separated(words, ', ') : tag('strong', {}, 'no rule'));
  };
  return [...new Set([view.filter.target, ...ownTargets(user)])].map(line);
}

// False where two patterns differ before their first wildcard or after their last.
function mayShareNames(first, second) {
  const [firstParts, secondParts] = [first, second].map(text => text.split(/[*?%\\]/));
  const agree = (one, other, method) => one[method](other) || other[method](one);
  return agree(firstParts[0], secondParts[0], 'startsWith') && agree(firstParts.at(-1), secondParts.at(-1), 'endsWith');
}

function showPager(name, page, size, total) {
  const first = page * size;
  const range = `${(first + 1).toLocaleString('en')}–${Math.min(first + size, total).toLocaleString('en')}`;
  byId(`${name}-range`).textContent = total > size ? `${range} of ${count(total, name)}` : count(total, name);
  byId(`previous-${name}s`).setAttribute('aria-disabled', page === 0);
  byId(`next-${name}s`).setAttribute('aria-disabled', first + size >= total);
}

function showMatrix() {
  const page = (items, number, size) => items.slice(number * size, (number + 1) * size);
  view.pageUsers = page(view.users, view.userPage, USERS_PER_PAGE);
  view.targets = columnsFor(view.pageUsers);
  view.pageTargets = page(view.targets, view.targetPage, TARGETS_PER_PAGE);
  showPager('user', view.userPage, USERS_PER_PAGE, view.users.length);
  showPager('target', view.targetPage, TARGETS_PER_PAGE, view.targets.length);
  const cell = (user, column) => tag('td', { tabindex: -1 }, verdicts(user, column).map(mark));
  const userRow = user => tag('tr', {},
    tag('th', { scope: 'row', tabindex: -1 }, code(user.name),
      servers.length > 1 && tag('small', {}, ` ${user.server}`),
      user.privilege && [' ', badge(user.privilege)],
      user.state !== 'Present' && [' ', badge(user.state)]),
    view.pageTargets.map(column => cell(user, column)));
  byId('matrix').replaceChildren(
    tag('thead', {}, tag('tr', {}, tag('th', { scope: 'col' }, 'User'),
      view.pageTargets.map(column => tag('th', { scope: 'col', title: column }, code(column))))),
    tag('tbody', {}, view.pageUsers.map(userRow)));
  select(view.row, view.column);
}

// Makes a cell the one that Tab reaches, shows its rules, and returns it.
function select(row, column) {
  view.row = Math.max(0, Math.min(row, view.pageUsers.length - 1));
  view.column = Math.max(0, Math.min(column, view.pageTargets.length));
  const previous = byId('matrix').querySelector('[aria-selected="true"]');
  if (previous) fill(previous, { tabindex: -1, 'aria-selected': false }, []);
  const cell = byId('matrix').tBodies[0].rows[view.row]?.cells[view.column];
  if (!cell) return byId('detail').replaceChildren('No user fits the filters.');
  showDetail(view.pageUsers[view.row], view.pageTargets[view.column - 1]);
  return fill(cell, { tabindex: 0, 'aria-selected': true }, []);
}

function showDetail(user, column) {
  const rows = column === undefined ? user.rows : rowsBehind(user, column);
  const item = ({ rule, chain, except }) => tag('li', {},
    describeRule(rule, except),
    chain.length > 0 && tag('small', {}, describeChain(chain)),
    rule.source && tag('small', {}, rule.source));
  byId('detail').replaceChildren(
    tag('h3', {}, code(userLabel(user)), column !== undefined && [', target ', code(column)]),
    rows.length > 0 ? tag('ul', {}, rows.map(item)) : column === undefined ? 'It has no rules.' : 'No rule covers the whole of it.');
}

// These two return whether there was such a page.
function turnUsers(step) {
  const page = view.userPage + step;
  if (page < 0 || page * USERS_PER_PAGE >= view.users.length) return false;
  Object.assign(view, { userPage: page, targetPage: 0 });
  showMatrix();
  return true;
}

function turnTargets(step) {
  const page = view.targetPage + step;
  if (page < 0 || page * TARGETS_PER_PAGE >= view.targets.length) return false;
  view.targetPage = page;
  showMatrix();
  return true;
}

function moveByKey(event) {
  const { row, column } = view;
  const moves = {
    ArrowUp: () => (row === 0 && turnUsers(-1) ? [Infinity, column] : [row - 1, column]),
    ArrowDown: () => (row === view.pageUsers.length - 1 && turnUsers(1) ? [0, column] : [row + 1, column]),
    ArrowLeft: () => (column === 1 && turnTargets(-1) ? [row, Infinity] : [row, column - 1]),
    ArrowRight: () => (column === view.pageTargets.length && turnTargets(1) ? [row, 1] : [row, column + 1]),
    PageUp: () => (turnUsers(-1) ? [row, column] : [0, column]),
    PageDown: () => (turnUsers(1) ? [row, column] : [Infinity, column]),
    Home: () => [row, 0],
    End: () => [row, Infinity],
  };
  if (!Object.hasOwn(moves, event.key) || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  select(...moves[event.key]()).focus();
}

function startMatrix() {
  const addOptions = (name, options) => {
    fill(byId(`${name}-filter`), {}, options.map(([value, label]) => tag('option', { value }, label)));
    byId(`${name}-filter`).parentElement.hidden = options.length < (name === 'role' ? 1 : 2);
  };
  addOptions('action', [...new Set(rules.map(rule => rule.action))].sort().map(action => [action, action]));
  addOptions('role', roles.map(role => [role.number, role.name]));
  addOptions('server', servers.map(server => [server, server]));
  byId('filters').addEventListener('input', applyFilters);
  // The event comes before the fields are cleared.
  byId('filters').addEventListener('reset', () => setTimeout(applyFilters));
  byId('filters').addEventListener('keydown', event => {
    if (event.key !== 'Enter' || event.target.type !== 'search') return;
    event.preventDefault();
    select(0, view.filter.target ? 1 : 0)?.focus();
  });
  for (const [direction, step] of [['previous', -1], ['next', 1]]) {
    byId(`${direction}-users`).addEventListener('click', () => turnUsers(step));
    byId(`${direction}-targets`).addEventListener('click', () => turnTargets(step));
  }
  byId('matrix').addEventListener('keydown', moveByKey);
  byId('matrix').addEventListener('click', event => {
    const cell = event.target.closest('tbody td, tbody th');
    if (cell) select(cell.parentElement.sectionRowIndex, cell.cellIndex).focus();
  });
  applyFilters();
}
