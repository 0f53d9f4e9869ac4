//! A key in a bucket, with all that it takes to make requests about it.

use std::sync::{Arc, Mutex};

use object_store::azure::AzureCredentialProvider;
use object_store::list::PaginatedListStore;
use object_store::multipart::MultipartStore;
use object_store::path::Path as Key;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutOptions, PutPayload};

use crate::backend::{Context, Swaps, Version};
use crate::error::StorageErrorKind;
use crate::location::Cloud;
use crate::network::{Patience, RequestError, Retry};

/// The interfaces whose every call is one request, and so can be made again alone.
pub(super) trait Store: ObjectStore + MultipartStore + PaginatedListStore {}

impl<T: ObjectStore + MultipartStore + PaginatedListStore> Store for T {}

/// The client of one bucket, and what it has learnt.
pub(crate) struct Bucket {
    pub(super) cloud: Cloud,
    pub(super) store: Box<dyn Store>,
    pub(super) azure_credentials: Option<AzureCredentialProvider>,
    pub(super) swaps: Mutex<Option<Swaps>>,
}

/// What a request needs permission for.
#[derive(Clone, Copy)]
pub(super) enum Action {
    Read,
    Write,
    List,
    Delete,
}

#[derive(Clone)]
pub(super) struct Remote {
    pub(super) bucket: Arc<Bucket>,
    pub(super) key: Key,
    pub(super) context: Arc<Context>,
    pub(super) patience: Patience,
}

impl Remote {
    pub(super) fn store(&self) -> &dyn Store {
        &*self.bucket.store
    }

    pub(super) fn retry(&self) -> Retry<'_> {
        Retry::new(&self.context.network, self.patience)
    }

    pub(super) async fn head(&self) -> Result<Version, RequestError> {
        let ask = async || self.retry().run(|| self.store().head(&self.key)).await;
        let mut answer = ask().await;
        // An answer to HEAD has no body, and so no code to say whether its 400 may pass.
        for _ in 0..2 {
            if answer.as_ref().is_err_and(|error| error.has_status(&[400])) {
                answer = ask().await;
            }
        }
        Ok(version_of(&answer?))
    }

    /// One attempt to write the object in one request.
    pub(super) async fn put_once(
        &self,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<(), RequestError> {
        let length = payload.content_length();
        let put = self.store().put_opts(&self.key, payload, options);
        self.context.network.uplink.admit(length, put).await?;
        Ok(())
    }

    pub(super) async fn delete(&self) -> Result<(), RequestError> {
        self.retry().run(|| self.store().delete(&self.key)).await
    }

    /// Names the permission that a refused request lacked.
    pub(super) fn failed(&self, action: Action, error: RequestError) -> StorageErrorKind {
        let is_denied = |code: &str| code == "AccessDenied" || code.starts_with("Authorization");
        let refusal = match error {
            RequestError::Refused(refusal)
                if refusal.status == 403 && refusal.code.as_deref().is_none_or(is_denied) =>
            {
                refusal
            }
            other => return other.into(),
        };
        let permission = match (self.bucket.cloud, action) {
            (Cloud::S3, Action::Read) => {
                "s3:GetObject, and s3:ListBucket to learn that a key is missing"
            }
            (Cloud::S3, Action::Write) => "s3:PutObject",
            (Cloud::S3, Action::List) => "s3:ListBucket",
            (Cloud::S3, Action::Delete) => "s3:DeleteObject",
            (Cloud::Google, Action::Read) => "storage.objects.get",
            (Cloud::Google, Action::Write) => "storage.objects.create and storage.objects.delete",
            (Cloud::Google, Action::List) => "storage.objects.list",
            (Cloud::Google, Action::Delete) => "storage.objects.delete",
            (Cloud::Azure, Action::Read) => "the permission to read",
            (Cloud::Azure, Action::Write) => "the permission to write",
            (Cloud::Azure, Action::List) => "the permission to list",
            (Cloud::Azure, Action::Delete) => "the permission to delete",
        };
        StorageErrorKind::Refused(format!(
            "{refusal}; check the credentials, which need {permission}"
        ))
    }
}

pub(super) fn version_of(meta: &ObjectMeta) -> Version {
    Version::remote(meta.size, meta.e_tag.as_deref(), Some(meta.last_modified.timestamp()))
}
