/// Declares a struct that is read from a row, each field from the column of its name.
///
/// sqlx's own derive would compile sqlx a second time, for the macro.
macro_rules! row {
    (
        $(#[$doc:meta])* $visibility:vis struct $name:ident {
            $($(#[$field_doc:meta])* $field_visibility:vis $field:ident: $type:ty,)+
        }
    ) => {
        $(#[$doc])*
        $visibility struct $name {
            $($(#[$field_doc])* $field_visibility $field: $type,)+
        }

        impl sqlx::FromRow<'_, sqlx::postgres::PgRow> for $name {
            fn from_row(row: &sqlx::postgres::PgRow) -> sqlx::Result<Self> {
                Ok(Self { $($field: sqlx::Row::try_get(row, stringify!($field))?,)+ })
            }
        }
    };
}

pub(super) use row;
