// The roles as a picture: an arrow leads from a role to each role that it includes.

const BOX = { width: 176, height: 46, gapX: 44, gapY: 12 };
const BOXES_ACROSS = 6;
const NAME_LENGTH = 20;

const shape = (name, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', name), attributes, children);

// Each role's column and row. Related roles come first, each to the right of all that include it. The rest fill a grid.
function placeRoles() {
  const includedBy = roles.map(() => []);
  for (const role of roles) {
    for (const number of role.includes) includedBy[number].push(role);
  }
  const depths = [];
  const depthOf = role => (depths[role.number] ??= includedBy[role.number].reduce((most, outer) => Math.max(most, depthOf(outer) + 1), 0));
  const isRelated = role => role.includes.length > 0 || includedBy[role.number].length > 0;
  const places = [];
  let rowsUsed = 0;
  const columns = [...groupBy(roles.filter(isRelated), depthOf)].sort(([first], [second]) => first - second);
  for (const [column, listed] of columns) {
    // Near the roles that include it, so that few arrows cross.
    const wantedRow = role => includedBy[role.number].reduce((sum, outer, _, all) => sum + places[outer.number].row / all.length, 0);
    let nextRow = 0;
    for (const role of listed.sort((first, second) => wantedRow(first) - wantedRow(second))) {
      const row = Math.max(nextRow, Math.floor(wantedRow(role)));
      places[role.number] = { column, row };
      nextRow = row + 1;
    }
    rowsUsed = Math.max(rowsUsed, nextRow);
  }
  roles.filter(role => !isRelated(role)).forEach((role, index) => {
    places[role.number] = { column: index % BOXES_ACROSS, row: rowsUsed + Math.floor(index / BOXES_ACROSS) };
  });
  return places.map(({ column, row }) => ({ x: 1 + column * (BOX.width + BOX.gapX), y: 1 + row * (BOX.height + BOX.gapY) }));
}

function arrow(from, to) {
  const startX = from.x + BOX.width;
  const startY = from.y + BOX.height / 2;
  const endY = to.y + BOX.height / 2;
  const bend = BOX.gapX / 2;
  const curve = `M${startX} ${startY} C${startX + bend} ${startY} ${to.x - bend} ${endY} ${to.x} ${endY}`;
  return shape('path', { class: 'inclusion', d: `${curve} m-6 -4 l6 4 l-6 4` });
}

function roleBox(role, { x, y }) {
  const counts = `${count(role.userCount, 'user')}, ${count(role.ruleTexts.length, 'rule')}`;
  const included = role.includes.map(number => `includes ${roles[number].name}`);
  const label = [`Role ${role.name}`, counts, ...included].join(', ');
  const box = shape('g', { class: 'role', transform: `translate(${x} ${y})`, tabindex: 0, role: 'button', 'aria-label': label },
    shape('title', {}, [role.name, ...included, ...role.ruleTexts].join('\n')),
    shape('rect', { width: BOX.width, height: BOX.height, rx: 5 }),
    shape('rect', { class: 'share', x: 1, y: BOX.height - 4, height: 3, width: ((BOX.width - 2) * role.userCount) / Math.max(1, users.length) }),
    shape('text', { x: 9, y: 18 }, role.name.length > NAME_LENGTH ? `${role.name.slice(0, NAME_LENGTH - 1)}…` : role.name),
    shape('text', { class: 'counts', x: 9, y: 35 }, counts));
  const showUsers = event => {
    event.preventDefault();
    byId('role-filter').value = role.number;
    applyFilters();
    byId('role-filter').focus();
  };
  box.addEventListener('click', showUsers);
  box.addEventListener('keydown', event => {
    if (event.key === 'Enter' || event.key === ' ') showUsers(event);
  });
  return box;
}

function showRoles() {
  if (roles.length === 0) {
    byId('roles-note').textContent = data.source === 'server' ? 'A server knows no roles.' : 'No role is declared.';
    return;
  }
  byId('roles-note').textContent = 'An arrow leads to an included role, and a bar shows the share of users that have the role.';
  const places = placeRoles();
  const width = places.reduce((most, place) => Math.max(most, place.x), 0) + BOX.width + 1;
  const height = places.reduce((most, place) => Math.max(most, place.y), 0) + BOX.height + 1;
  byId('role-picture').append(shape('svg', { width, height, viewBox: `0 0 ${width} ${height}`, role: 'group', 'aria-label': 'Roles' },
    roles.map(role => role.includes.map(number => arrow(places[role.number], places[number]))),
    roles.map(role => roleBox(role, places[role.number]))));
}
