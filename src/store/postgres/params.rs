//! A statement's parameters with their SQL types. Asking the server for those would take a named statement.

use jiff::Timestamp;
use tokio_postgres::types::{ToSql, Type};

pub type Params<'a> = [&'a dyn Param];

pub trait Param: Sync {
    fn typed(&self) -> (&(dyn ToSql + Sync), Type);
}

/// For each Rust type, its SQL type and that of an array of it. Either may hold NULLs.
macro_rules! params {
    ($($rust:ty => $one:ident, $array:ident;)*) => {$(
        params!(@one $rust, $one);
        params!(@one Option<$rust>, $one);
        params!(@one Vec<$rust>, $array);
        params!(@one Vec<Option<$rust>>, $array);
    )*};
    (@one $rust:ty, $sql:ident) => {
        impl Param for $rust {
            fn typed(&self) -> (&(dyn ToSql + Sync), Type) {
                (self, Type::$sql)
            }
        }
    };
}

params! {
    bool => BOOL, BOOL_ARRAY;
    i64 => INT8, INT8_ARRAY;
    f64 => FLOAT8, FLOAT8_ARRAY;
    &str => TEXT, TEXT_ARRAY;
    String => TEXT, TEXT_ARRAY;
    &[u8] => BYTEA, BYTEA_ARRAY;
    Vec<u8> => BYTEA, BYTEA_ARRAY;
    Timestamp => TIMESTAMPTZ, TIMESTAMPTZ_ARRAY;
}
