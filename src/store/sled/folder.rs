//! The store's folder: its lock, its format, and the evidence that sled has not lost anything.
//!
//! sled takes a cut-off or overwritten file for a crash: it erases what it cannot read and carries on, empty if need
//! be. So a small manifest beside it notes how far the store had got.

use std::{
    fs::{self, File, TryLockError},
    io::{self, ErrorKind, Read, Write},
    panic,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use anyhow::{Context, anyhow};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::packs::Tree;
use crate::store::{
    IfMissing,
    backend::{FORMAT, Result, StoreError},
};

const MANIFEST: &str = "store.json";
const DATA: &str = "sled";
const LOCK: &str = "lock";
const TRIAL: &str = "trial";

const CACHE_BYTES: u64 = 2 << 20;
/// A failed write stops sled until a restart, so writes are refused while there is still this much room.
const RESERVE_BYTES: u64 = 16 << 20;
/// sled writes even to open its files.
const OPENING_BYTES: u64 = 2 << 20;

#[derive(Default, Serialize, Deserialize)]
struct Manifest {
    format: u32,
    /// The store has had at least this many writes, synced to the disk.
    writes: u64,
    log: Fingerprint,
}

/// How sled's log looked.
#[derive(Default, Serialize, Deserialize)]
struct Fingerprint {
    length: u64,
    start: Vec<u8>,
}

pub struct Folder {
    path: PathBuf,
    /// The format that it was found in, and after how many writes.
    found: (u32, u64),
    _lock: File,
    /// Present if `path` is a copy, which goes with it.
    _scratch: Option<TempDir>,
}

impl Folder {
    pub fn open(path: &Path, if_missing: IfMissing) -> Result<(Self, Tree)> {
        if read_manifest(path)?.is_none() {
            if if_missing == IfMissing::Refuse {
                return Err(anyhow!("there is no store in {}: check GENIE_SLACK_DATA_DIR", path.display()).into());
            }
            create(path).with_context(|| cannot_use(path))?;
        }
        let mut folder = Self { path: path.to_owned(), found: (FORMAT, 0), _lock: lock(path)?, _scratch: None };
        // Read again, since another process may have written it before we had the lock.
        let manifest = match read_manifest(path)? {
            Some(manifest) => manifest,
            None => folder.write_manifest(0, Fingerprint::default()).with_context(|| cannot_use(path))?,
        };
        // With less than the reserve it still opens, since the sweep is what makes room.
        if let Err(full) = ensure_free(path, OPENING_BYTES) {
            return if if_missing == IfMissing::Refuse { folder.open_a_copy().or(Err(full)) } else { Err(full) };
        }
        if !folder.looks_like(&manifest.log) {
            folder.try_a_copy(&manifest)?;
        }
        let data = path.join(DATA);
        fs::create_dir_all(&data).with_context(|| cannot_use(path))?;
        keep_private(&data);
        let db = recover(&data, &manifest)?;
        folder.found = (manifest.format, db.writes()?);
        Ok((folder, db))
    }

    /// For reading a store whose own disk has no room at all.
    fn open_a_copy(self) -> Result<(Self, Tree)> {
        let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
        let path = scratch.path().join("store");
        ensure_free(scratch.path(), RESERVE_BYTES)?;
        let copied = fs::create_dir(&path)
            .and_then(|()| fs::copy(self.path.join(MANIFEST), path.join(MANIFEST)))
            .and_then(|_| copy(&self.path.join(DATA), &path.join(DATA)));
        copied.with_context(|| cannot_use(&path))?;
        ensure_free(&path, OPENING_BYTES)?;
        let (folder, db) = Self::open(&path, IfMissing::Refuse)?;
        Ok((Self { _scratch: Some(scratch), ..folder }, db))
    }

    pub fn ensure_room(&self) -> Result<()> {
        ensure_free(&self.path, RESERVE_BYTES)
    }

    /// Syncs first, so that not even a power cut leaves the manifest ahead of the log.
    pub fn checkpoint(&self, writes: u64) -> io::Result<()> {
        File::options().append(true).open(self.log())?.sync_all()?;
        self.write_manifest(writes, self.fingerprint()?).map(drop)
    }

    fn write_manifest(&self, writes: u64, log: Fingerprint) -> io::Result<Manifest> {
        // A store that was only read, as by `check` or `export`, still opens under the release that wrote it.
        let format = if writes == self.found.1 { self.found.0 } else { FORMAT };
        let manifest = Manifest { format, writes, log };
        let draft = self.path.join(MANIFEST).with_extension("new");
        let mut file = File::create(&draft)?;
        file.write_all(&serde_json::to_vec(&manifest)?)?;
        file.sync_all()?;
        fs::rename(draft, self.path.join(MANIFEST))?;
        Ok(manifest)
    }

    fn log(&self) -> PathBuf {
        self.path.join(DATA).join("db")
    }

    fn fingerprint(&self) -> io::Result<Fingerprint> {
        const SEGMENT_HEADER: u64 = 20;
        let (log, mut start) = (File::open(self.log())?, Vec::new());
        let length = log.metadata()?.len();
        log.take(SEGMENT_HEADER).read_to_end(&mut start)?;
        Ok(Fingerprint { length, start })
    }

    fn looks_like(&self, before: &Fingerprint) -> bool {
        let now = self.fingerprint().unwrap_or_default();
        now.length >= before.length && now.start.starts_with(&before.start)
    }

    /// A log also shrinks or changes its start in good health. A copy tells which it is, and spares the original.
    fn try_a_copy(&self, manifest: &Manifest) -> Result<()> {
        if !self.log().try_exists().with_context(|| cannot_use(&self.path))? {
            return Err(damaged(&self.log(), "is missing"));
        }
        let trial = self.path.join(TRIAL);
        drop(fs::remove_dir_all(&trial));
        let copied = copy(&self.path.join(DATA), &trial).with_context(|| cannot_use(&self.path));
        let outcome = copied.map_err(StoreError::from).and_then(|()| recover(&trial, manifest).map(drop));
        drop(fs::remove_dir_all(&trial));
        outcome
    }
}

fn ensure_free(folder: &Path, bytes: u64) -> Result<()> {
    // Some network file systems cannot tell, and then the write itself has to.
    if fs2::available_space(folder).is_ok_and(|free| free < bytes) {
        let (path, reserve) = (folder.display(), RESERVE_BYTES >> 20);
        return Err(anyhow!("the disk of {path} is full (under {reserve} MiB left): free some space").into());
    }
    Ok(())
}

fn read_manifest(folder: &Path) -> Result<Option<Manifest>> {
    #[derive(Deserialize)]
    struct AnyFormat {
        format: u32,
    }

    let path = folder.join(MANIFEST);
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            return if folder.join(DATA).exists() { Err(damaged(&path, "is missing")) } else { Ok(None) };
        }
        read => read.with_context(|| cannot_use(folder))?,
    };
    match serde_json::from_slice(&bytes) {
        Ok(AnyFormat { format }) if format > FORMAT => Err(StoreError::TooNew(format)),
        _ => serde_json::from_slice(&bytes).map(Some).map_err(|_| damaged(&path, "cannot be read")),
    }
}

fn create(folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    // A folder with other things in it is not ours to close. The data inside it is private either way.
    if fs::read_dir(folder)?.next().is_none() {
        keep_private(folder);
    }
    Ok(())
}

/// A volume that another user owns refuses, and is then guarded by whoever mounted it.
fn keep_private(folder: &Path) {
    #[cfg(unix)]
    drop(fs::set_permissions(folder, std::os::unix::fs::PermissionsExt::from_mode(0o700)));
}

fn lock(folder: &Path) -> Result<File> {
    let file = File::options().create(true).append(true).open(folder.join(LOCK)).with_context(|| cannot_use(folder))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked),
        Err(TryLockError::Error(error)) => Err(anyhow!(error).context(cannot_use(folder)).into()),
    }
}

fn recover(data: &Path, manifest: &Manifest) -> Result<Tree> {
    // sled panics on some of the logs that it cannot make sense of.
    let open = || {
        panic::catch_unwind(|| sled::Config::new().path(data).cache_capacity(CACHE_BYTES).open())
            .map_err(|_| StoreError::Damaged("sled cannot read its log".into()))
    };
    let mut opened = open()?;
    // sled's background threads hold its own lock for a moment after it is closed.
    for _ in 0..100 {
        if !opened.as_ref().is_err_and(|error| error.to_string().contains("could not acquire lock")) {
            break;
        }
        thread::sleep(Duration::from_millis(20));
        opened = open()?;
    }
    let db = Tree::new(opened?);
    if db.writes()? < manifest.writes {
        return Err(StoreError::Damaged("sled's log is cut short or overwritten".into()));
    }
    Ok(db)
}

pub fn copy(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir(to)?;
    keep_private(to);
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            copy(&entry.path(), &target)?;
        } else {
            fs::copy(entry.path(), target)?;
        }
    }
    Ok(())
}

fn damaged(file: &Path, how: &str) -> StoreError {
    StoreError::Damaged(format!("{} {how}", file.display()))
}

fn cannot_use(folder: &Path) -> String {
    format!("cannot use {} as the store's folder (GENIE_SLACK_DATA_DIR)", folder.display())
}

impl From<sled::Error> for StoreError {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) if error.kind() != ErrorKind::UnexpectedEof => {
                anyhow!(error).context("the store's disk failed").into()
            }
            other => Self::Damaged(format!("sled: {other}")),
        }
    }
}
