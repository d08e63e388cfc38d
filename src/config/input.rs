//! Collects the raw material of the settings: the process's variables, `.env` and the settings file.

use std::{
    collections::BTreeMap,
    env,
    path::{Path, PathBuf},
};

use anyhow::{Context, bail};

use super::text::{self, NOT_UTF8, QUOTES, UNDECODED, unquoted, without_comment};

/// It holds secrets in the clear, and so has no `Debug`.
#[derive(Clone, Default)]
pub struct Input {
    pub variables: BTreeMap<String, String>,
    /// The settings file's path and text.
    pub file: Option<(PathBuf, String)>,
}

impl Input {
    pub fn gather() -> anyhow::Result<Self> {
        let process = env::vars_os().map(|(name, value)| (name.display().to_string(), value.display().to_string()));
        Self::gather_in(Path::new(""), process)
    }

    pub(super) fn gather_in(folder: &Path, process: impl Iterator<Item = (String, String)>) -> anyhow::Result<Self> {
        // A folder called `.env` is somebody's Python environment.
        let dotenv = folder.join(".env");
        let mut variables =
            if dotenv.is_file() { parse_dotenv(&text::read_commented(&dotenv)?)? } else { BTreeMap::new() };
        // `docker run --env-file` passes quotes on, and a mounted secret often ends in a newline.
        let process: Vec<_> =
            process.map(|(name, value)| (name, unquoted(&value).to_owned())).filter(|(_, v)| !v.is_empty()).collect();
        // Letter case is ignored so that a real `https_proxy` also wins over the file's `HTTPS_PROXY`.
        variables.retain(|name, value| !value.is_empty() && !process.iter().any(|(n, _)| n.eq_ignore_ascii_case(name)));
        variables.extend(process);

        let file = match variables.get("GENIE_SLACK_CONFIG") {
            Some(path) => Some(load(folder.join(path)).context("GENIE_SLACK_CONFIG must name the settings file")?),
            None => Some(folder.join("genie-slack.toml")).filter(|path| path.exists()).map(load).transpose()?,
        };
        Ok(Self { variables, file })
    }
}

fn load(path: PathBuf) -> anyhow::Result<(PathBuf, String)> {
    text::read_commented(&path).map(|text| (path, text))
}

/// Values are taken literally, since secrets hold `$` and `\`. For the same reason no error quotes a line.
fn parse_dotenv(text: &str) -> anyhow::Result<BTreeMap<String, String>> {
    let mut variables = BTreeMap::new();
    let mut mistakes = Vec::new();
    for (number, line) in (1_usize..).zip(text.lines().map(str::trim)) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        match assignment(line) {
            Ok((name, value)) if !value.contains(UNDECODED) => {
                variables.insert(name.to_owned(), value.trim().to_owned());
            }
            Err(remedy) if !line.contains(UNDECODED) => mistakes.push(format!(".env, line {number}: {remedy}")),
            _ => mistakes.push(format!(".env, line {number}: {NOT_UTF8}")),
        }
    }
    if !mistakes.is_empty() {
        bail!(mistakes.join("\n"));
    }
    Ok(variables)
}

fn assignment(line: &str) -> Result<(&str, &str), &'static str> {
    const SHAPE: &str = "write NAME=value, or start a comment with #";
    let (left, value) = line.split_once('=').ok_or(SHAPE)?;
    let name = match left.split_whitespace().collect::<Vec<_>>()[..] {
        [name] | ["export", name] if is_variable_name(name) => name,
        _ => return Err(SHAPE),
    };
    let quoted = QUOTES.iter().find_map(|&(open, close)| Some((value.trim_start().strip_prefix(open)?, close)));
    let Some((inside, close)) = quoted else { return Ok((name, without_comment(value, &['#']))) };
    let closed = inside.match_indices(close).map(|(at, quote)| (&inside[..at], &inside[at + quote.len()..]));
    let mut values = closed.filter(|(_, after)| without_comment(after, &['#']).trim().is_empty());
    values.next().map(|(value, _)| (name, value)).ok_or("end the value with the quote that it starts with")
}

pub(super) fn is_variable_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn gather(folder: &Path, process: &[(&str, &str)]) -> anyhow::Result<Input> {
        Input::gather_in(folder, process.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())))
    }

    #[test]
    fn dotenv_values_are_taken_literally() {
        let cases = [
            ("A=plain", "plain"),
            ("  export\tA = spaced  ", "spaced"),
            (r"A=pa$word${B}\n#1==", r"pa$word${B}\n#1=="),
            ("A=#first", "#first"),
            ("A=value # comment", "value"),
            ("A= # comment", ""),
            (r#"A="one # two" # "comment""#, "one # two"),
            ("A='it's'", "it's"),
            ("A=“pasted”", "pasted"),
            ("A\u{a0}=\u{a0}pasted\u{a0}", "pasted"),
            ("A=first\nA=last", "last"),
        ];
        for (line, value) in cases {
            assert_eq!(parse_dotenv(line).unwrap()["A"], value, "{line}");
        }
    }

    #[test]
    fn bad_lines_are_numbered_and_not_quoted() {
        let error = parse_dotenv("# fine\nhunter2\nA=\"hunter2\nhunter2 x=1").unwrap_err().to_string();
        assert!(["line 2", "line 3", "line 4"].iter().all(|line| error.contains(line)), "{error}");
        assert!(!error.contains("hunter2"));
    }

    #[test]
    fn real_variables_win_unless_empty() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(".env"), "\u{feff}A=file\r\nB=file\r\nC=\r\nHTTPS_PROXY=file\r\n").unwrap();
        let input = gather(folder.path(), &[("A", "\"real\"\n"), ("B", " "), ("https_proxy", "real")]).unwrap();
        let found: Vec<_> = input.variables.iter().map(|(name, value)| format!("{name}={value}")).collect();
        assert_eq!(found, ["A=real", "B=file", "https_proxy=real"]);
    }

    #[test]
    fn only_a_named_settings_file_has_to_exist() {
        let folder = tempfile::tempdir().unwrap();
        assert!(gather(folder.path(), &[]).unwrap().file.is_none());
        let error = gather(folder.path(), &[("GENIE_SLACK_CONFIG", "other.toml")]).err().unwrap();
        assert!(format!("{error:#}").contains("other.toml"));
        fs::write(folder.path().join("genie-slack.toml"), "preview_rows = 5").unwrap();
        assert_eq!(gather(folder.path(), &[]).unwrap().file.unwrap().1, "preview_rows = 5");
    }
}
