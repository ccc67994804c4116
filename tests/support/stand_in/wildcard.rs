//! How the server matches a target, including the names that it wrongly misses.

pub fn is_pattern(target: &str) -> bool {
    target.contains(['*', '?', '%'])
}

pub fn matches(target: &str, name: &str) -> bool {
    if is_pattern(target) {
        walk(target.as_bytes(), name.as_bytes())
    } else {
        // Without a wildcard, a backslash is not an escape.
        target == name
    }
}

fn walk(pattern: &[u8], name: &[u8]) -> bool {
    let [first, tail @ ..] = name else {
        // At the end of the name, only one `%` can stand for nothing, and only as the last character.
        let stars = pattern.iter().take_while(|&&byte| byte == b'*').count();
        return matches!(&pattern[stars..], b"" | b"%");
    };
    match pattern {
        [] | [b'%', b'\\', ..] => false,
        [b'*', rest @ ..] => after_star(rest, name),
        [b'%', rest @ ..] => walk(rest, name) || walk(rest, tail),
        [b'?', rest @ ..] => walk(rest, tail),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => literal == first && walk(rest, tail),
    }
}

fn after_star(pattern: &[u8], name: &[u8]) -> bool {
    match pattern {
        [] => true,
        [b'*', rest @ ..] => after_star(rest, name),
        // A `?` that takes the last character must end the pattern.
        [b'?', rest @ ..] if name.len() == 1 => rest.is_empty(),
        [b'?', rest @ ..] => after_star(rest, &name[1..]),
        // Here even `%` and `\` stand for themselves.
        [literal, rest @ ..] => (0..name.len()).any(|at| name[at] == *literal && walk(rest, &name[at + 1..])),
    }
}
