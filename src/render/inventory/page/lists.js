// The tables of administrators and wildcards, of what begins and expires, and those that replace the matrix in print.

const ROWS_AT_FIRST = 12;
const NAMES_INLINE = 6;

// A narrow screen shows a row's cells below each other, each with its heading.
function table(headings, rows) {
  for (const row of rows) headings.forEach((heading, index) => row.cells[index].setAttribute('data-heading', heading));
  return tag('table', { class: 'list' },
    tag('thead', {}, tag('tr', {}, headings.map(heading => tag('th', { scope: 'col' }, heading)))),
    tag('tbody', {}, rows));
}

// Shows the first items, and a button for the rest. Returns a function that shows all, or only the first again.
function longTable(container, headings, items, rowOf, ifEmpty) {
  function show(showsAll) {
    if (items.length === 0) return container.replaceChildren(tag('p', { class: 'empty' }, ifEmpty));
    const shown = showsAll ? items : items.slice(0, ROWS_AT_FIRST);
    container.replaceChildren(table(headings, shown.map(rowOf)));
    if (shown.length < items.length) {
      const button = tag('button', {}, `Show all ${count(items.length, 'row')}`);
      button.addEventListener('click', () => {
        show(true);
        fill(container.querySelector('tbody').rows[ROWS_AT_FIRST], { tabindex: -1 }, []).focus();
      });
      container.append(tag('p', {}, button));
    }
  }
  show(false);
  return show;
}

function userNames(listed) {
  const names = [...new Set(listed)].map(userLabel);
  if (names.length <= NAMES_INLINE) return separated(names.map(code), ', ');
  return tag('details', {}, tag('summary', {}, count(names.length, 'user')), code(names.join(', ')));
}

// The rows that `isWanted` picks, one group for each rule, since a role's rule may reach thousands of users.
function rowsByRule(isWanted) {
  const picked = users.flatMap(user => user.rows.filter(row => isWanted(row.rule, user)).map(row => ({ user, row })));
  return [...groupBy(picked, item => item.row.rule)].map(([rule, items]) =>
    ({ rule, role: items[0].row.chain.at(-1), users: items.map(item => item.user), hasExceptions: items.some(item => item.row.except.length > 0) }));
}

const sourceCell = (role, source) => tag('td', {}, role && ['role ', code(role), ', '], source && tag('small', {}, source));

function showPrivileged() {
  const groups = rowsByRule(rule => rule.privilege);
  groups.sort((first, second) => first.rule.privilege.localeCompare(second.rule.privilege));
  const rowOf = group => tag('tr', {},
    tag('td', {}, badge(group.rule.privilege)),
    tag('td', {}, describeRule(group.rule), group.hasExceptions && ', with exceptions'),
    tag('td', {}, userNames(group.users)),
    sourceCell(group.role, group.rule.source));
  return longTable(byId('privileged-list'), ['Kind', 'Rule', 'Who', 'Declared in'], groups, rowOf,
    'Nobody has admin, or an allow on every table.');
}

// What will happen, soonest first. A rule that ends only because its user does is left to the user's own event.
function upcomingEvents() {
  const isAhead = time => time && Date.parse(time) > now;
  const ofRules = (field, verb, isWanted) => rowsByRule((rule, user) => isAhead(rule[field]) && isWanted(rule, user)).map(group =>
    ({ ...group, time: group.rule[field], source: group.rule.source,
      what: () => [`${group.rule.effect} ${group.rule.action} on `, code(group.rule.target), ` ${verb}`] }));
  const expiring = users.filter(user => user.state === 'Present' && isAhead(user.expiresAt));
  const mayHold = rule => rule.status !== 'disabled' && rule.status !== 'expired';
  const events = [
    ...ofRules('notBefore', 'begins', mayHold),
    ...ofRules('expiresAt', 'expires', (rule, user) => mayHold(rule) && rule.expiresAt !== user.expiresAt),
    ...expiring.map(user => ({ time: user.expiresAt, users: [user], source: user.expirySource, what: () => 'the account expires' })),
  ];
  return events.sort((first, second) => Date.parse(first.time) - Date.parse(second.time));
}

function showTimeline(events) {
  const span = events.length > 0 && Date.parse(events.at(-1).time) - now;
  const rowOf = event => {
    const wait = Date.parse(event.time) - now;
    const hours = Math.ceil(wait / 3600e3);
    const bar = tag('div', {});
    bar.style.width = `${Math.max(1, (100 * wait) / span)}%`;
    return tag('tr', {},
      tag('td', {}, tag('time', { datetime: event.time }, timeText(event.time))),
      tag('td', {}, hours < 48 ? count(hours, 'hour') : count(Math.round(hours / 24), 'day')),
      tag('td', { class: 'track' }, bar),
      tag('td', {}, event.what()),
      tag('td', {}, userNames(event.users)),
      sourceCell(event.role, event.source));
  };
  return longTable(byId('timeline-list'), ['When', 'In', 'Time left', 'What', 'Who', 'Declared in'], events, rowOf,
    data.source === 'server' ? 'A server knows no times.' : 'Nothing is set to begin or expire.');
}

// Paper has no pages to turn and no cells to select, so it gets every user that the filters let through, and every role.
// A search for a table also finds users who are denied it, so `accessOf` says what each may do there.
function showPrintedLists(listed, filterText, accessOf) {
  const userRow = user => tag('tr', {},
    tag('td', {}, code(userLabel(user)), user.state !== 'Present' && [' ', badge(user.state)]),
    accessOf && tag('td', {}, accessOf(user)),
    tag('td', {}, code(user.roleNumbers.map(number => roles[number].name).join(', '))),
    tag('td', {}, separated(user.rows.filter(row => row.chain.length === 0).map(row => describeRule(row.rule)), '; ')));
  byId('printed-users').replaceChildren(
    tag('p', {}, `${count(listed.length, 'user')}${filterText}. Any deny beats any allow.`),
    table(['User', accessOf && 'Access', 'Roles', 'Rules of its own'].filter(Boolean), listed.map(userRow)));
  const roleRow = role => tag('tr', {},
    tag('td', {}, code(role.name)),
    tag('td', {}, code(role.includes.map(number => roles[number].name).join(', '))),
    tag('td', {}, role.ruleTexts.join('; ')));
  if (roles.length > 0) byId('printed-roles').replaceChildren(table(['Role', 'Includes', 'Rules'], roles.map(roleRow)));
}
