//! Creates the tables, and brings older ones up to this release's format.

use anyhow::anyhow;

use super::pool::{Connection, Pool};
use crate::store::{
    IfMissing,
    backend::{Result, StoreError},
};

/// Each takes the database from the format before it to its own. A released one never changes.
///
/// A copy of an older release stops reporting ready once it sees a higher number here, so a format that needs no other
/// tables gets none: its records carry their own.
const MIGRATIONS: [&str; 1] = [include_str!("001_start.sql")];

const READ_FORMAT: &str = "SELECT coalesce(max(format), 0) FROM genie_slack_format";

pub async fn migrate(pool: &Pool, if_missing: IfMissing) -> Result<()> {
    let mut connection = pool.connection().await?;
    let encoding: String = connection.value("SELECT current_setting('server_encoding')", &[]).await?;
    if !matches!(encoding.as_str(), "UTF8" | "SQL_ASCII") {
        return Err(anyhow!("the database's encoding is {encoding}: create it with ENCODING 'UTF8'").into());
    }
    // Copies that start together wait here, and all but the first find the work done.
    connection.begin("SELECT pg_advisory_xact_lock(hashtext('genie_slack_format'), 0)").await?;
    let exists = "SELECT EXISTS (
        SELECT FROM pg_tables WHERE tablename = 'genie_slack_format' AND schemaname = ANY (current_schemas(false)))";
    if !connection.value(exists, &[]).await? {
        if if_missing == IfMissing::Refuse {
            return Err(anyhow!("there is no store in this database: check GENIE_SLACK_DATABASE_URL").into());
        }
        check_may_create(&mut connection).await?;
        connection.run("CREATE TABLE genie_slack_format (format integer PRIMARY KEY)").await?;
    }
    check_may_read(&mut connection).await?;
    let found = readable(connection.value(READ_FORMAT, &[]).await?)?;
    for (format, migration) in (1..).zip(MIGRATIONS).filter(|&(format, _)| format > found) {
        connection.run(&format!("{migration}; INSERT INTO genie_slack_format VALUES ({format})")).await?;
    }
    connection.commit().await
}

/// From PostgreSQL 15 on, only a database's owner may create in `public`. The server's own refusal has no remedy.
async fn check_may_create(connection: &mut Connection) -> Result<()> {
    if connection.value("SELECT coalesce(has_schema_privilege(current_schema(), 'CREATE'), false)", &[]).await? {
        return Ok(());
    }
    let role: String = connection.value("SELECT quote_ident(current_user)", &[]).await?;
    // A schema that is missing, or closed to the role, is not its current one. The path spells names as SQL does.
    let first = r#"SELECT coalesce(quote_ident(current_schema()), (
        SELECT trim(name) FROM unnest(string_to_array(current_setting('search_path'), ',')) AS name
        WHERE trim(name) NOT IN ('"$user"', '$user', '""', '') LIMIT 1), quote_ident(current_user))"#;
    let schema: String = connection.value(first, &[]).await?;
    let exists =
        "SELECT EXISTS (SELECT FROM pg_namespace WHERE $1::text IN (quote_ident(nspname), '\"' || nspname || '\"')
        OR lower($1::text) = quote_ident(nspname))";
    let remedy = match connection.value(exists, &[&schema]).await? {
        true => format!("GRANT USAGE, CREATE ON SCHEMA {schema} TO {role}"),
        false => format!("CREATE SCHEMA {schema} AUTHORIZATION {role}"),
    };
    Err(anyhow!(
        "the role {role} may not create the bot's tables: have the database's owner run `{remedy}`, or put a schema \
         that the role owns first in its search_path"
    )
    .into())
}

/// Another role may have made the tables, as when an admin tried the bot first.
async fn check_may_read(connection: &mut Connection) -> Result<()> {
    if connection.value("SELECT has_table_privilege('genie_slack_format', 'SELECT')", &[]).await? {
        return Ok(());
    }
    let grant =
        "SELECT format('GRANT ALL ON %s TO %I', string_agg(oid::regclass::text, ', '), current_user) FROM pg_class
        WHERE starts_with(relname, 'genie_slack_') AND relkind IN ('r', 'S') AND pg_table_is_visible(oid)";
    let grant: String = connection.value(grant, &[]).await?;
    Err(anyhow!("the bot's tables belong to another role: connect as that one, or have it run `{grant}`").into())
}

/// Also fails on a standby, and once a newer release has migrated the database under this one.
pub async fn check(pool: &Pool) -> Result<()> {
    let mut connection = pool.connection().await?;
    if connection.value("SELECT current_setting('transaction_read_only')::boolean", &[]).await? {
        return Err(anyhow!("PostgreSQL is read-only: point GENIE_SLACK_DATABASE_URL at the primary").into());
    }
    readable(connection.value(READ_FORMAT, &[]).await?).map(drop)
}

fn readable(format: i32) -> Result<u32> {
    match format.unsigned_abs() {
        newer if newer as usize > MIGRATIONS.len() => Err(StoreError::TooNew(newer)),
        format => Ok(format),
    }
}
