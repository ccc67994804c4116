//! Roles, and the roles that they include.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::entry::{Entry, Window, entries_of, written_count};
use super::names::check_metadata;
use crate::diagnostic::{Code, Diagnostics, ObjectId, Origin};
use crate::manifest::kinds::{Kind, Manifest, RoleSpec, may_share_namespace, nearest};
use crate::manifest::suggestion;

const MAX_DEPTH: usize = 64;
/// Looking for a near name among thousands, for thousands of references, would take minutes.
const MAX_SUGGESTED_AMONG: usize = 500;

#[derive(Debug)]
pub struct Role {
    /// Its place in [`Roles::iter`]. `None` where it stands for a grant's own `permissions`.
    pub number: Option<usize>,
    pub manifest: Manifest<RoleSpec>,
    pub entries: Vec<Entry>,
    pub(super) written_entries: usize,
    /// The numbers of the roles that it names.
    pub includes: Vec<usize>,
    /// It has an error, so what it should allow and deny is not wholly known.
    broken: bool,
}

/// A role that a user has, directly or through another.
#[derive(Clone, Debug)]
pub struct AssignedRole {
    pub role: Arc<Role>,
    /// The index, in the user's list, of the role that included this one.
    pub via: Option<usize>,
    /// The index, in the user's grants, of the one that it comes from.
    pub grant: Option<usize>,
}

#[derive(Debug, Default)]
pub struct Roles {
    roles: Vec<Arc<Role>>,
    index: Index,
}

#[derive(Debug, Default)]
struct Index {
    by_name: HashMap<String, Vec<(Option<String>, usize)>>,
    unreadable: Vec<ObjectId>,
}

impl Role {
    pub(super) fn of_grant(manifest: Manifest<RoleSpec>, entries: Vec<Entry>) -> Self {
        let written_entries = written_count(&entries);
        Self { number: None, manifest, entries, written_entries, includes: Vec::new(), broken: false }
    }

    /// A copy whose entries hold only inside `window`.
    pub(super) fn within(&self, window: Window) -> Self {
        self.with_entries(self.entries.iter().map(|entry| entry.within(window)).collect())
    }

    pub(super) fn with_entries(&self, entries: Vec<Entry>) -> Self {
        let Manifest { metadata, spec, origin } = &self.manifest;
        let spec = RoleSpec { roles: spec.roles.clone(), permissions: Vec::new() };
        Self {
            manifest: Manifest { metadata: metadata.clone(), spec, origin: origin.clone() },
            entries,
            includes: self.includes.clone(),
            ..*self
        }
    }
}

impl Roles {
    /// A reference to one of `unreadable` counts as missing, without a diagnostic of its own.
    pub fn resolve(manifests: Vec<Manifest<RoleSpec>>, unreadable: &[ObjectId], diagnostics: &mut Diagnostics) -> Self {
        let mut index = Index {
            unreadable: unreadable.iter().filter(|id| id.kind == Kind::Role).cloned().collect(),
            ..Index::default()
        };
        for (number, Manifest { metadata, .. }) in manifests.iter().enumerate() {
            index.by_name.entry(metadata.name.clone()).or_default().push((metadata.namespace.clone(), number));
        }
        let role = |(number, manifest): (usize, Manifest<RoleSpec>)| {
            let mut own = Diagnostics::default();
            check_metadata(&manifest, &mut own);
            let entries = entries_of(&manifest.spec.permissions, &manifest, &mut own);
            let (includes, missing) = index.find_all(&manifest.spec.roles, &manifest, &mut own);
            let broken = own.has_errors() || !missing.is_empty();
            diagnostics.append(own);
            Role { number: Some(number), manifest, written_entries: written_count(&entries), entries, includes, broken }
        };
        let mut roles: Vec<_> = manifests.into_iter().enumerate().map(role).collect();
        let mut depths = vec![None; roles.len()];
        for number in 0..roles.len() {
            depth_of(number, &mut roles, &mut depths, &mut Vec::new(), diagnostics);
        }
        Self { roles: roles.into_iter().map(Arc::new).collect(), index }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Role>> {
        self.roles.iter()
    }

    /// Every role behind `names`, nearest first, and the names of those that are missing or broken.
    pub(super) fn assigned_to<Spec>(
        &self,
        names: &[String],
        owner: &Manifest<Spec>,
        diagnostics: &mut Diagnostics,
    ) -> (Vec<AssignedRole>, Vec<String>) {
        let (direct, mut missing) = self.index.find_all(names, owner, diagnostics);
        let mut seen = HashSet::new();
        let mut take = |numbers: &[usize], via| -> Vec<AssignedRole> {
            let fresh = numbers.iter().filter(|&&number| seen.insert(number));
            fresh.map(|&number| AssignedRole { role: Arc::clone(&self.roles[number]), via, grant: None }).collect()
        };
        let mut assigned = take(&direct, None);
        let mut next = 0;
        while let Some(AssignedRole { role, .. }) = assigned.get(next) {
            if role.broken {
                missing.push(role.manifest.metadata.name.clone());
            }
            assigned.extend(take(&role.includes, Some(next)));
            next += 1;
        }
        (assigned, missing)
    }
}

impl Index {
    fn find_all<Spec>(
        &self,
        names: &[String],
        owner: &Manifest<Spec>,
        diagnostics: &mut Diagnostics,
    ) -> (Vec<usize>, Vec<String>) {
        let mut found = Vec::new();
        let mut missing = Vec::new();
        for (position, name) in names.iter().enumerate() {
            let at = || owner.origin.field(format!("spec.roles[{position}]"));
            match self.find(name, owner.metadata.namespace.as_deref(), at, diagnostics) {
                Some(number) => found.push(number),
                None => missing.push(name.clone()),
            }
        }
        (found, missing)
    }

    fn find(
        &self,
        name: &str,
        namespace: Option<&str>,
        at: impl Fn() -> Origin,
        diagnostics: &mut Diagnostics,
    ) -> Option<usize> {
        let named =
            self.by_name.get(name).into_iter().flatten().map(|(namespace, number)| (namespace.as_deref(), *number));
        match nearest(namespace, named).as_slice() {
            [number] => return Some(*number),
            [] if self.unreadable.iter().any(|id| id.name == name) => {}
            [] => {
                // A tenant reads the suggestion in its status, so it must not name a role of another namespace.
                let visible = |places: &[(Option<String>, usize)]| {
                    places.iter().any(|(other, _)| may_share_namespace(namespace, other.as_deref()))
                };
                let known = self.by_name.iter().filter(|(_, places)| visible(places)).map(|(name, _)| name.as_str());
                let known = known.take_while(|_| self.by_name.len() <= MAX_SUGGESTED_AMONG);
                let help = suggestion(name, known, "declare a ManticoreRole of that name in the same namespace");
                diagnostics.error(Code::UnknownRole, at(), format!("unknown role `{name}`"), help);
            }
            _ => diagnostics.error(
                Code::UnknownRole,
                at(),
                format!("several namespaces have a role `{name}`"),
                "set `metadata.namespace` here",
            ),
        }
        None
    }
}

/// How many levels of roles are in and below `number`. Reports cycles and excessive depth on the way.
fn depth_of(
    number: usize,
    roles: &mut [Role],
    depths: &mut [Option<usize>],
    path: &mut Vec<usize>,
    diagnostics: &mut Diagnostics,
) -> usize {
    if let Some(depth) = depths[number] {
        return depth;
    }
    path.push(number);
    let mut depth = 1;
    for included in roles[number].includes.clone() {
        let name = |number: usize| roles[number].manifest.metadata.name.as_str();
        let position =
            roles[number].manifest.spec.roles.iter().position(|written| written == name(included)).unwrap_or(0);
        let at = roles[number].manifest.origin.field(format!("spec.roles[{position}]"));
        if let Some(start) = path.iter().position(|&earlier| earlier == included) {
            let cycle: Vec<_> = path[start..].iter().chain([&included]).map(|&number| name(number)).collect();
            diagnostics.error(
                Code::RoleCycle,
                at,
                format!("roles include each other: {}", cycle.join(" -> ")),
                "remove one of these inclusions",
            );
        } else {
            let below =
                if path.len() < MAX_DEPTH { depth_of(included, roles, depths, path, diagnostics) } else { MAX_DEPTH };
            if below < MAX_DEPTH {
                depth = depth.max(below + 1);
                continue;
            }
            diagnostics.error(
                Code::TooLarge,
                at,
                format!("roles are nested more than {MAX_DEPTH} deep"),
                "include the inner roles directly",
            );
        }
        roles[number].broken = true;
    }
    path.pop();
    depths[number] = Some(depth);
    depth
}
