//! Opens the database that the settings name.

use std::sync::Arc;

use super::{
    backend::{Backend, IfMissing, Result},
    postgres::Postgres,
    sled::Sled,
};
use crate::config::StoreSettings;

pub(super) async fn open(settings: &StoreSettings) -> Result<Arc<dyn Backend>> {
    open_or(IfMissing::Create, settings).await
}

pub(super) async fn open_or(if_missing: IfMissing, settings: &StoreSettings) -> Result<Arc<dyn Backend>> {
    Ok(match settings {
        StoreSettings::Sled { folder } => Arc::new(Sled::open(folder, if_missing).await?),
        StoreSettings::Postgres { url } => Arc::new(Postgres::open(url, if_missing).await?),
    })
}
