pub type Versions = super::plain::Plain;
