pub type List = super::plain::Plain;
