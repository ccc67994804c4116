//! Runs `git`.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;

use crate::files::read_bytes;

fn git(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new("git");
    // A hook has these set for the repository's root, which `folder` need not be.
    command.env_remove("GIT_DIR").env_remove("GIT_WORK_TREE").env_remove("GIT_INDEX_FILE");
    command.arg("-C").arg(folder).args(arguments);
    command
}

/// The error is git's first line. `input` is short enough for a pipe's buffer.
pub(super) fn run(folder: &Path, arguments: &[&str], input: &str) -> Result<Vec<u8>, String> {
    let mut command = git(folder, arguments);
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let output = child.and_then(|mut child| {
        if let Some(mut stdin) = child.stdin.take() {
            // If git has quit without reading, its status says why.
            let _ = stdin.write_all(input.as_bytes());
        }
        child.wait_with_output()
    });
    match output.map_err(|cause| format!("cannot run git: {cause}"))? {
        output if output.status.success() => Ok(output.stdout),
        output => Err(String::from_utf8_lossy(&output.stderr).lines().next().unwrap_or("git failed").to_owned()),
    }
}

pub(super) fn line(folder: &Path, arguments: &[&str]) -> Result<String, String> {
    run(folder, arguments, "").map(|output| String::from_utf8_lossy(&output).trim_end_matches('\n').to_owned())
}

/// The content of each blob, through one process.
pub(super) fn blobs(folder: &Path, ids: &[&str], mut take: impl FnMut(usize, Vec<u8>)) -> Result<(), String> {
    let mut command = git(folder, &["cat-file", "--batch", "--buffer"]);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .map_err(|cause| cause.to_string())?;
    let pipes = child.stdin.take().zip(child.stdout.take());
    let read = thread::scope(|scope| {
        let (mut requests, replies) = pipes.ok_or("git has no pipes")?;
        scope.spawn(move || requests.write_all(ids.iter().flat_map(|id| [id, "\n"]).collect::<String>().as_bytes()));
        let mut replies = BufReader::with_capacity(1 << 16, replies);
        for (index, id) in ids.iter().enumerate() {
            let mut header = String::new();
            replies.read_line(&mut header).map_err(|cause| cause.to_string())?;
            let size = header.trim_end().rsplit(' ').next().and_then(|size| size.parse::<u64>().ok());
            let size = size.ok_or_else(|| format!("git lacks the object {id}"))?;
            // A line end follows each blob.
            let mut bytes = read_bytes(replies.by_ref().take(size + 1)).map_err(|cause| cause.to_string())?;
            if bytes.pop().is_none() || bytes.len() as u64 != size {
                return Err(format!("git stopped in the middle of {id}"));
            }
            take(index, bytes);
        }
        Ok(())
    });
    let _ = child.wait();
    read
}
