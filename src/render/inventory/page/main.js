// Puts the page together.

function showTotals(events) {
  const withPrivilege = privilege => users.filter(user => user.rows.some(row => row.rule.privilege === privilege)).length;
  const total = (section, number, label) => tag('a', { href: `#${section}` }, tag('strong', {}, number.toLocaleString('en')), label);
  byId('totals').append(
    total('privileged', withPrivilege('admin'), 'with admin'),
    total('privileged', withPrivilege('wildcard'), 'with a wildcard'),
    total('access', users.length, 'users'),
    total('access', users.reduce((sum, user) => sum + user.rows.length, 0), 'rules'),
    total('roles', roles.length, 'roles'),
    total('timeline', events.length, 'in the timeline'));
  const source = data.source === 'server' ? 'Read from the server' : 'As the manifests declare it';
  fill(byId('origin'), {}, [`${source} at ${timeText(data.at)}`, servers.length > 0 && ', for ', separated(servers.map(code), ', ')]);
}

function describeFilters() {
  const shown = name => byId(`${name}-filter`).selectedOptions?.[0].textContent ?? view.filter[name];
  const used = FILTERS.filter(name => view.filter[name]).map(name => `${name} "${shown(name)}"`);
  return used.length > 0 ? `, filtered by ${used.join(' and ')}` : '';
}

function start() {
  const events = upcomingEvents();
  showTotals(events);
  const longTables = [showPrivileged(), showTimeline(events)];
  startMatrix();
  showRoles();

  document.addEventListener('keydown', event => {
    if (event.key !== '/' || event.target.matches('input, select')) return;
    event.preventDefault();
    byId('user-filter').focus();
  });
  addEventListener('beforeprint', () => {
    for (const show of longTables) show(true);
    for (const details of document.querySelectorAll('details')) details.open = true;
    showPrintedLists(view.users, describeFilters(), view.filter.target && describeAccess);
  });
  addEventListener('afterprint', () => {
    for (const show of longTables) show(false);
    byId('printed-users').replaceChildren();
  });
}

start();
